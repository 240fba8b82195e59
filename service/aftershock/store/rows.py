"""Writes that several owners share. Each runs within its caller's transaction."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from aftershock.alerts import Alert
from aftershock.store import locks, tables
from aftershock.times import parse_time


def upsert(db: sa.Connection, table: sa.Table, rows: list[dict[str, Any]]) -> None:
    if rows:
        statement = (
            sqlite.insert(table) if db.dialect.name == "sqlite" else postgresql.insert(table)
        )
        values = {c.name: statement.excluded[c.name] for c in table.c if not c.primary_key}
        keys = table.primary_key.columns
        db.execute(statement.on_conflict_do_update(index_elements=keys, set_=values), rows)


def last_seq(db: sa.Connection, table: sa.Table = tables.alerts) -> int:
    return db.scalar(sa.select(sa.func.max(table.c.seq))) or 0


def engine_state(db: sa.Connection, name: str) -> bytes | None:
    return db.scalar(sa.select(tables.engines.c.state).where(tables.engines.c.name == name))


def append_alerts(db: sa.Connection, alerts: Sequence[Alert]) -> list[Alert]:
    """Returns those that were new, with their seq. No reader can see a seq before a lower one."""
    if not alerts:
        return []
    locks.take_turn(db)
    column, stored, seq = tables.alerts.c, [], last_seq(db)
    for alert in alerts:
        newest = db.scalar(sa.select(sa.func.max(column.revision)).where(column.id == alert.id))
        if newest is not None and newest >= alert.revision:
            continue  # found again, after a crash or from ticks that were sent again
        seq += 1
        stored.append(alert.model_copy(update={"seq": seq}))
        db.execute(tables.alerts.update().where(column.id == alert.id).values(latest=False))
        row = stored[-1].model_dump(include={"seq", "id", "revision", "kind", "symbol", "severity"})
        row |= {"latest": True, "ts_ns": parse_time(alert.ts), "body": stored[-1].model_dump_json()}
        db.execute(tables.alerts.insert(), row)
    return stored
