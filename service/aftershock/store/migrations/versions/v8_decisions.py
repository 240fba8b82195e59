"""What each review changed and saw, what mutes held back, and the times that lists filter by."""

import json
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from alembic import op

from aftershock.model.times import SECOND, parse_time

revision = "8"
down_revision = "7"

_ROWS_AT_ONCE = 2_000
_LINK = "INSERT INTO decisions (collection, item_id, seq, field, cause_seq, is_undone) "


def upgrade() -> None:
    op.add_column("alerts", sa.Column("raised_ns", sa.BigInteger))
    op.add_column("alerts", sa.Column("worsened", sa.Text))
    _fill("alerts", "raised_ns", lambda a: parse_time(a.get("warned_ts") or a["detected_ts"]))
    op.create_index("alerts_by_raising", "alerts", ["raised_ns"])

    op.drop_index("incidents_by_status", "incidents")
    op.add_column("incidents", sa.Column("until_ns", sa.BigInteger))
    op.add_column("incidents", sa.Column("worsened", sa.Text))
    op.add_column("incidents", sa.Column("news_seq", sa.BigInteger))
    _fill("incidents", "until_ns", _until_ns)
    op.execute(
        "UPDATE incidents SET news_seq = (SELECT min(seq) FROM incidents AS same "
        "WHERE same.id = incidents.id AND same.severity = incidents.severity) WHERE latest"
    )
    old = ["status", "latest", "is_merged", "muted", "severity", "score", "ts_ns", "seq"]
    op.create_index("incidents_by_status", "incidents", [*old, "news_seq", "until_ns"])

    op.add_column("history", sa.Column("action_seq", sa.BigInteger))
    op.create_index("history_by_action", "history", ["action_seq", "seq"])
    _create_decisions()
    _create_held_alerts()


def _until_ns(incident: dict[str, Any]) -> int:
    if incident["end_ts"]:
        return parse_time(incident["end_ts"])
    return parse_time(incident["timeline"][-1]["ts"]) + 1_800 * SECOND


def _fill(table: str, column: str, value_of: Callable[[dict[str, Any]], int]) -> None:
    """In each latest revision. PostgreSQL's JSON operators would fail on a body with a NUL."""
    db, after = op.get_bind(), 0
    read = f"SELECT seq, body FROM {table} WHERE seq > :after AND latest ORDER BY seq LIMIT :most"
    while rows := db.execute(sa.text(read), {"after": after, "most": _ROWS_AT_ONCE}).all():
        values = [{"seq": seq, "value": value_of(json.loads(body))} for seq, body in rows]
        db.execute(sa.text(f"UPDATE {table} SET {column} = :value WHERE seq = :seq"), values)
        after = rows[-1].seq


def _create_decisions() -> None:
    op.create_table(
        "decisions",
        sa.Column("collection", sa.Text, primary_key=True),
        sa.Column("item_id", sa.Text, primary_key=True),
        sa.Column("seq", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("field", sa.Text, primary_key=True),
        sa.Column("cause_seq", sa.BigInteger, nullable=False),
        sa.Column("value", sa.Text),
        sa.Column("former", sa.Text),
        sa.Column("seen", sa.Text),
        sa.Column("is_undone", sa.Boolean, nullable=False),
    )
    op.create_index("decisions_by_cause", "decisions", ["cause_seq"])
    # When each alert joined was not stored, so it keeps all of its incident's reviews.
    op.execute(
        f"{_LINK} SELECT 'alerts', member.alert_id, seq, '', seq, false "
        "FROM history JOIN incident_alerts AS member ON member.incident_id = history.incident_id"
    )
    db = op.get_bind()
    merged = db.execute(sa.text("SELECT id, body FROM incidents WHERE latest AND is_merged"))
    wider = {its_id: json.loads(body)["merged_into"] for its_id, body in merged}
    link = f"{_LINK} SELECT 'incidents', :wide, seq, '', seq, false FROM history "
    for old, wide in wider.items():
        while wide in wider:
            wide = wider[wide]
        db.execute(sa.text(f"{link} WHERE incident_id = :old"), {"wide": wide, "old": old})


def _create_held_alerts() -> None:
    op.create_table(
        "held_alerts",
        sa.Column("mute_id", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("alert_id", sa.Text, primary_key=True),
        sa.Column("is_waiting", sa.Boolean, nullable=False),
    )
    op.create_index("held_alerts_waiting", "held_alerts", ["mute_id", "is_waiting"])
    db = op.get_bind()
    hold = (
        "INSERT INTO held_alerts SELECT :id, id, true FROM alerts WHERE latest AND muted "
        "AND symbol = coalesce(:symbol, symbol) AND kind = coalesce(:kind, kind)"
    )
    for body in db.scalars(sa.text("SELECT body FROM mutes")).all():
        db.execute(sa.text(hold), json.loads(body))
