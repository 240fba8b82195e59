"""Tables for what `positions` held besides logs' positions, and columns for what lists search."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "9"
down_revision = "8"

_ROWS_AT_ONCE = 2_000
_CONSUMER = re.compile(r"incidents|ticks \d+|(problems:|incidents:|reviews:)?output:.*", re.DOTALL)


def upgrade() -> None:
    _split_positions()
    _mark_ongoing_alerts()
    op.add_column("history", sa.Column("action", sa.Text))
    op.add_column("history", sa.Column("ts", sa.Text))
    with _history_unlocked():
        _fill_history()


def _split_positions() -> None:
    db, tables = op.get_bind(), _create_tables()
    positions = sa.table("positions", sa.column("log"), sa.column("position"))
    stored = {row.log: row.position for row in db.execute(positions.select())}
    for key in stored:
        if moved := _moved(key, stored):
            name, rows = moved
            for row in rows:
                db.execute(tables[name].insert().values(row))
            db.execute(positions.delete().where(positions.c.log == key))


def _moved(key: str, stored: dict[str, str]) -> tuple[str, list[tuple[Any, ...]]] | None:
    """The table and the rows that replace a key. None for a log's position, which stays."""
    value, (kind, _, rest) = stored[key], key.partition(":")
    if _CONSUMER.fullmatch(key):
        return "consumers", [(key, int(value))]
    if kind == "deadlines":
        return "deadlines", [(rest, *each) for each in json.loads(value).items()]
    if kind == "feed":
        return "feed_symbols", [(*rest.split(":", 1), *value.split("/"))]
    if kind == "watched":
        has_trade = f"feed:{rest}" in stored
        return "feed_symbols", [] if has_trade else [(*rest.split(":", 1), None, None)]
    if found := re.fullmatch(r"symbols of stream (\d+)", key):
        return "stream_widths", [(int(found[1]), int(value))]
    if found := re.fullmatch(r"action (\d+)", key):
        return "running_actions", [(int(found[1]), float(value))]
    return None


def _create_tables() -> dict[str, sa.Table]:
    tables = [
        op.create_table(
            "consumers",
            sa.Column("name", sa.Text, primary_key=True),
            sa.Column("seq", sa.BigInteger, nullable=False),
        ),
        op.create_table(
            "deadlines",
            sa.Column("consumer", sa.Text, primary_key=True),
            sa.Column("item_id", sa.Text, primary_key=True),
            sa.Column("deadline_s", sa.Double, nullable=False),
        ),
        op.create_table(
            "feed_symbols",
            sa.Column("feed", sa.Text, primary_key=True),
            sa.Column("symbol", sa.Text, primary_key=True),
            sa.Column("trade_id", sa.Text),
            sa.Column("trade_ns", sa.Text),
        ),
        op.create_table(
            "stream_widths",
            sa.Column("stream", sa.Integer, primary_key=True, autoincrement=False),
            sa.Column("symbols", sa.Integer, nullable=False),
        ),
        op.create_table(
            "running_actions",
            sa.Column("action_seq", sa.BigInteger, primary_key=True, autoincrement=False),
            sa.Column("stepped_s", sa.Double, nullable=False),
        ),
    ]
    return {table.name: table for table in tables}


def _mark_ongoing_alerts() -> None:
    column = sa.Column("is_ongoing", sa.Boolean, nullable=False, server_default=sa.false())
    op.add_column("alerts", column)
    alerts = sa.table("alerts", sa.column("body", sa.Text), sa.column("is_ongoing", sa.Boolean))
    # A quotation mark within any text is escaped, so this finds only the field.
    has_no_end = alerts.c.body.contains('"end_ts":null', autoescape=True)
    op.execute(alerts.update().where(has_no_end).values(is_ongoing=True))


@contextmanager
def _history_unlocked() -> Iterator[None]:
    """A trigger refuses any update. It is off only within the migration's transaction."""
    db = op.get_bind()
    if db.dialect.name == "postgresql":
        op.execute("ALTER TABLE history DISABLE TRIGGER history_stays")
        yield
        op.execute("ALTER TABLE history ENABLE TRIGGER history_stays")
    else:
        trigger = "history_stays_on_update"
        create = db.scalar(sa.text(f"SELECT sql FROM sqlite_master WHERE name = '{trigger}'"))
        op.execute(f"DROP TRIGGER {trigger}")
        yield
        db.exec_driver_sql(create)


def _fill_history() -> None:
    """PostgreSQL's JSON operators would fail on a body with a NUL."""
    db, after = op.get_bind(), 0
    read = sa.text("SELECT seq, body FROM history WHERE seq > :after ORDER BY seq LIMIT :most")
    write = sa.text("UPDATE history SET action = :action, ts = :ts WHERE seq = :seq")
    while rows := db.execute(read, {"after": after, "most": _ROWS_AT_ONCE}).all():
        db.execute(write, [json.loads(body) | {"seq": seq} for seq, body in rows])
        after = rows[-1].seq
