"""Reading and writing the store."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import sqlalchemy as sa
from sqlalchemy.dialects.sqlite import insert

from aftershock.alerts import Alert, Kind, Severity
from aftershock.days import DaySummary
from aftershock.engine.contagion import Contagion
from aftershock.engine.context import ThresholdEvent
from aftershock.engine.engine import Checkpoint
from aftershock.engine.status import SymbolStatus
from aftershock.graph import Graph
from aftershock.intensity import IntensityPoint
from aftershock.settings import Settings
from aftershock.store import tables
from aftershock.store.database import open_database
from aftershock.times import parse_time

_ENGINE, _CONTAGION = "main", "contagion"
_QUEUE_ROWS_AT_ONCE = 50


@dataclass(frozen=True)
class AlertFilter:
    symbols: Sequence[str] = ()
    kinds: Sequence[Kind] = ()
    min_severity: Severity | None = None
    since_ns: int | None = None
    until_ns: int | None = None


def store_url(settings: Settings) -> str | sa.URL:
    return settings.database or sa.URL.create(
        "sqlite", database=str(settings.data_dir / "store.db")
    )


class Store:
    def __init__(self, url: str | sa.URL) -> None:
        self._database = open_database(url)

    def close(self) -> None:
        self._database.dispose()

    def commit(
        self, alerts: Sequence[Alert], checkpoint: Checkpoint, positions: dict[str, str]
    ) -> list[Alert]:
        """All or nothing, which is what makes alerts exactly-once. Returns them with their seq."""
        symbols = [
            {"symbol": name, "state": state, "status": checkpoint.statuses[name].model_dump_json()}
            for name, state in checkpoint.symbols.items()
        ]
        days = [
            {"day": each.day, "symbol": each.symbol, "body": each.model_dump_json()}
            for each in checkpoint.records.days
        ]
        intensities = [point._asdict() for point in checkpoint.records.intensities]
        logs = [{"log": log, "position": position} for log, position in positions.items()]
        with self._database.begin() as db:
            _upsert(db, tables.engines, [{"name": _ENGINE, "state": checkpoint.stream}])
            _upsert(db, tables.symbols, symbols)
            _upsert(db, tables.days, days)
            _upsert(db, tables.intensities, intensities)
            _upsert(db, tables.positions, logs)
            if events := checkpoint.records.threshold_events:
                db.execute(
                    tables.threshold_events.insert(), {"events": msgspec.msgpack.encode(events)}
                )
            return _append_alerts(db, alerts)

    def load(self) -> tuple[Checkpoint, dict[str, str]]:
        """The engine's state, and the log positions that it has reached."""
        with self._database.begin() as db:
            stream = db.scalar(_state_of(_ENGINE))
            states = db.execute(sa.select(tables.symbols.c.symbol, tables.symbols.c.state))
            checkpoint = Checkpoint(stream, {row.symbol: row.state for row in states})
            return checkpoint, {
                row.log: row.position for row in db.execute(tables.positions.select())
            }

    def threshold_events(self, after: int) -> tuple[int, list[ThresholdEvent]]:
        """The next part of the queue, and the position at its end."""
        column = tables.threshold_events.c
        query = tables.threshold_events.select().where(column.position > after)
        with self._database.connect() as db:
            rows = db.execute(query.order_by(column.position).limit(_QUEUE_ROWS_AT_ONCE)).all()
        parts = (msgspec.msgpack.decode(row.events, type=list[ThresholdEvent]) for row in rows)
        return rows[-1].position if rows else after, [event for part in parts for event in part]

    def commit_graph(
        self, alerts: Sequence[Alert], contagion: Contagion, position: int
    ) -> list[Alert]:
        """All or nothing, with the queue emptied up to `position`."""
        state, body = contagion.state(), contagion.graph().model_dump_json()
        queue = tables.threshold_events
        with self._database.begin() as db:
            _upsert(db, tables.engines, [{"name": _CONTAGION, "state": state}])
            _upsert(db, tables.graphs, [{"name": _CONTAGION, "body": body}])
            db.execute(queue.delete().where(queue.c.position <= position))
            return _append_alerts(db, alerts)

    def contagion_state(self) -> bytes | None:
        return next(iter(self._all(_state_of(_CONTAGION))), None)

    def graph(self) -> Graph:
        found = self._all(sa.select(tables.graphs.c.body))
        return Graph.model_validate_json(found[0]) if found else Graph()

    def alerts(self, matching: AlertFilter, after: int, limit: int) -> list[Alert]:
        """The latest revisions with a seq above `after`, in seq order."""
        column = tables.alerts.c
        query = sa.select(column.body).where(column.latest, column.seq > after, *_clauses(matching))
        return [*map(Alert.model_validate_json, self._all(query.order_by(column.seq).limit(limit)))]

    def revisions(self, alert_id: str) -> list[Alert]:
        column = tables.alerts.c
        query = sa.select(column.body).where(column.id == alert_id).order_by(column.revision)
        return [*map(Alert.model_validate_json, self._all(query))]

    def last_seq(self) -> int:
        with self._database.connect() as db:
            return _last_seq(db)

    def symbols(self, after: str, limit: int) -> list[SymbolStatus]:
        column = tables.symbols.c
        query = sa.select(column.status).where(column.symbol > after).order_by(column.symbol)
        return [*map(SymbolStatus.model_validate_json, self._all(query.limit(limit)))]

    def symbol(self, symbol: str) -> SymbolStatus | None:
        found = self._all(
            sa.select(tables.symbols.c.status).where(tables.symbols.c.symbol == symbol)
        )
        return SymbolStatus.model_validate_json(found[0]) if found else None

    def days(
        self, symbols: Sequence[str], after: tuple[str, str], until: str, limit: int
    ) -> list[DaySummary]:
        """By day and then symbol, from just past `after` to just short of the day `until`."""
        column = tables.days.c
        query = sa.select(column.body).where(sa.tuple_(column.day, column.symbol) > after)
        query = query.where(
            column.day < until, column.symbol.in_(symbols) if symbols else sa.true()
        )
        found = self._all(query.order_by(column.day, column.symbol).limit(limit))
        return [*map(DaySummary.model_validate_json, found)]

    def intensities(
        self, symbol: str, since_ns: int, until_ns: int, limit: int
    ) -> list[IntensityPoint]:
        column = tables.intensities.c
        query = tables.intensities.select().where(
            column.symbol == symbol, column.ts_ns >= since_ns, column.ts_ns < until_ns
        )
        with self._database.connect() as db:
            return [
                *map(IntensityPoint._make, db.execute(query.order_by(column.ts_ns).limit(limit)))
            ]

    def _all(self, query: sa.Select[Any]) -> Sequence[Any]:
        with self._database.connect() as db:
            return db.scalars(query).all()


def _state_of(name: str) -> sa.Select[Any]:
    return sa.select(tables.engines.c.state).where(tables.engines.c.name == name)


def _upsert(db: sa.Connection, table: sa.Table, rows: list[dict[str, Any]]) -> None:
    if rows:
        statement = insert(table)
        values = {c.name: statement.excluded[c.name] for c in table.c if not c.primary_key}
        db.execute(statement.on_conflict_do_update(table.primary_key.columns, set_=values), rows)


def _last_seq(db: sa.Connection) -> int:
    return db.scalar(sa.select(sa.func.max(tables.alerts.c.seq))) or 0


def _append_alerts(db: sa.Connection, alerts: Sequence[Alert]) -> list[Alert]:
    column, stored = tables.alerts.c, []
    seq = _last_seq(db) if alerts else 0
    for alert in alerts:
        newest = db.scalar(sa.select(sa.func.max(column.revision)).where(column.id == alert.id))
        if newest is not None and newest >= alert.revision:
            continue  # the same ticks were sent again, and their symbol's clock went back to them
        seq += 1
        stored.append(alert.model_copy(update={"seq": seq}))
        db.execute(tables.alerts.update().where(column.id == alert.id).values(latest=False))
        row = stored[-1].model_dump(include={"seq", "id", "revision", "kind", "symbol", "severity"})
        row |= {"latest": True, "ts_ns": parse_time(alert.ts), "body": stored[-1].model_dump_json()}
        db.execute(tables.alerts.insert(), row)
    return stored


def _clauses(matching: AlertFilter) -> list[sa.ColumnElement[bool]]:
    column = tables.alerts.c
    clauses: list[sa.ColumnElement[bool]] = []
    if matching.symbols:
        clauses.append(column.symbol.in_(matching.symbols))
    if matching.kinds:
        clauses.append(column.kind.in_(matching.kinds))
    if matching.min_severity:
        clauses.append(column.severity.in_(matching.min_severity.and_above()))
    if matching.since_ns is not None:
        clauses.append(column.ts_ns >= matching.since_ns)
    if matching.until_ns is not None:
        clauses.append(column.ts_ns < matching.until_ns)
    return clauses
