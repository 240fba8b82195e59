"""The ticks behind alerts: each alert's capture, the ticks by minute, and the logs' indexes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from aftershock.model.alerts import Alert, Kind, Severity
from aftershock.store import consumers, tables
from aftershock.store.rows import ALERTS, read_alerts
from aftershock.store.sql import upsert

_KEYS_AT_ONCE = 400


class CaptureRow(NamedTuple):
    alert_id: str
    alert_ns: int
    waiting_since_s: float | None  # null once it has all its ticks
    body: str


class TickBlock(NamedTuple):
    """One symbol's kept ticks of one minute. All the alerts that reach into it share it."""

    symbol: str
    minute: int
    alert_ns: int  # of the latest of those alerts, with which it is deleted
    body: bytes


def cursor_name(stream: int) -> str:
    """The name under which the stream's recorder stores the last alert that it has seen."""
    return f"ticks {stream}"


def warnings_between(db: sa.Connection, after: int, until: int) -> list[Alert]:
    column = tables.alerts.c
    query = ALERTS.where(
        column.seq > after,
        column.seq <= until,
        column.severity != Severity.INFO,
        column.kind != Kind.DATA_QUALITY,
    )
    return read_alerts(db.execute(query.order_by(column.seq)))


def captures(db: sa.Connection, alert_ids: Sequence[str]) -> list[str]:
    column = tables.captures.c
    return [
        body
        for start in range(0, len(alert_ids), _KEYS_AT_ONCE)
        for body in db.scalars(
            sa.select(column.body).where(
                column.alert_id.in_(alert_ids[start : start + _KEYS_AT_ONCE])
            )
        )
    ]


def waiting_captures(db: sa.Connection, since_s: float) -> Sequence[str]:
    column = tables.captures.c
    return db.scalars(sa.select(column.body).where(column.waiting_since_s > since_s)).all()


def blocks(db: sa.Connection, minutes: Mapping[str, Collection[int]]) -> list[TickBlock]:
    """`minutes` is by symbol."""
    column = tables.ticks.c
    wanted = [(column.symbol == name) & column.minute.in_(each) for name, each in minutes.items()]
    query = tables.ticks.select().where(sa.or_(sa.false(), *wanted)).order_by(column.minute)
    return [*map(TickBlock._make, db.execute(query))]


def save(db: sa.Connection, rows: Iterable[CaptureRow], changed: Iterable[TickBlock] = ()) -> None:
    upsert(db, tables.captures, (row._asdict() for row in rows))
    upsert(db, tables.ticks, (block._asdict() for block in changed))


def segments(db: sa.Connection, log: str) -> dict[str, bytes]:
    rows = db.execute(tables.segments.select().where(tables.segments.c.log == log))
    return {row.position: row.body for row in rows}


def save_segments(
    db: sa.Connection, log: str, new: Mapping[str, bytes], dropped: Iterable[str]
) -> None:
    column = tables.segments.c
    for position in dropped:
        db.execute(tables.segments.delete().where(column.log == log, column.position == position))
    rows = ({"log": log, "position": position, "body": body} for position, body in new.items())
    upsert(db, tables.segments, rows)


def stop_recording(db: sa.Connection, stream: int, logs: Sequence[str]) -> None:
    """The ticks that are already kept stay."""
    consumers.drop(db, [cursor_name(stream)])
    db.execute(tables.segments.delete().where(tables.segments.c.log.in_(logs)))
