"""Reads and writes that several owners share. Each runs within its caller's transaction."""

import time
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any

import sqlalchemy as sa

from aftershock.model.alerts import Alert
from aftershock.model.reviews import Mute
from aftershock.model.times import parse_time
from aftershock.store import locks, tables

REVIEW_COLUMNS = ("status", "assignee", "muted")  # which change, and so are not in the body
_ROWS_AT_ONCE = 150  # an old SQLite takes 999 parameters


def upsert(db: sa.Connection, table: sa.Table, rows: Iterable[Mapping[str, Any]]) -> None:
    """Many rows to a statement: SQLite's driver would wait for the GIL again after each row."""
    names, keys = table.c.keys(), table.primary_key.columns.keys()
    key_of, values_of = itemgetter(*keys), itemgetter(*names)
    values = list({key_of(row): values_of(row) for row in rows}.values())
    row = f"({', '.join(['?' if db.dialect.name == 'sqlite' else '%s'] * len(names))})"
    changes = ", ".join(f'"{name}" = excluded."{name}"' for name in names if name not in keys)
    columns = ", ".join(f'"{name}"' for name in names)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        some = values[start : start + _ROWS_AT_ONCE]
        db.exec_driver_sql(
            f"INSERT INTO {table.name} ({columns}) VALUES {', '.join([row] * len(some))} "
            f"ON CONFLICT ({', '.join(keys)}) DO UPDATE SET {changes}",
            tuple(chain.from_iterable(some)),
        )


def last_seq(db: sa.Connection, table: sa.Table = tables.alerts) -> int:
    return db.scalar(sa.select(sa.func.max(table.c.seq))) or 0


def symbol_names(db: sa.Connection) -> Sequence[str]:
    return db.scalars(sa.select(tables.symbols.c.symbol)).all()


def engine_state(db: sa.Connection, name: str) -> bytes | None:
    return db.scalar(sa.select(tables.engines.c.state).where(tables.engines.c.name == name))


def active_mutes(db: sa.Connection) -> list[Mute]:
    column = tables.mutes.c
    query = sa.select(column.body).where(column.until_ns > time.time_ns()).order_by(column.id)
    return [*map(Mute.model_validate_json, db.scalars(query))]


def append_alerts(db: sa.Connection, alerts: Sequence[Alert]) -> list[Alert]:
    """Returns those that were new, with their seq. No reader can see a seq before a lower one."""
    if not alerts:
        return []
    locks.take_turn(db)
    column, stored, seq, mutes = tables.alerts.c, [], last_seq(db), active_mutes(db)
    for alert in alerts:
        its_latest = (column.id == alert.id) & column.latest
        before = db.execute(
            sa.select(column.revision, *column[REVIEW_COLUMNS]).where(its_latest)
        ).first()
        if before and before.revision >= alert.revision:
            continue  # found again, after a crash or from ticks that were sent again
        seq += 1
        stored.append(alert.model_copy(update={"seq": seq}))
        row = stored[-1].model_dump(include={"seq", "id", "revision", "kind", "symbol", "severity"})
        row |= {
            "latest": True,
            "ts_ns": parse_time(alert.ts),
            "body": stored[-1].model_dump_json(exclude=set(REVIEW_COLUMNS)),
        }
        if before:
            db.execute(tables.alerts.update().where(its_latest).values(latest=False))
            row |= {name: before._mapping[name] for name in REVIEW_COLUMNS}
        else:
            row["muted"] = any(
                m.symbol in (None, alert.symbol) and m.kind in (None, alert.kind) for m in mutes
            )
        db.execute(tables.alerts.insert(), row)
    return stored
