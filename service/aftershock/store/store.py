"""Reading the store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar

import sqlalchemy as sa

from aftershock.engine.status import SymbolStatus
from aftershock.model.alerts import Alert, Kind, Severity, Status
from aftershock.model.days import DaySummary
from aftershock.model.events import Reason
from aftershock.model.graph import Graph
from aftershock.model.intensity import IntensityPoint, PricePoint
from aftershock.store import tables
from aftershock.store.database import open_database
from aftershock.store.rejections import RejectedInput
from aftershock.store.rows import ALERTS, last_seq, read_alerts, revision_before, symbol_names
from aftershock.store.session import Session

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_STATUSES = sa.select(tables.states.c.status).select_from(tables.current_states)


@dataclass(frozen=True)
class AlertFilter:
    symbols: Sequence[str] = ()
    kinds: Sequence[Kind] = ()
    min_severity: Severity | None = None
    since_ns: int | None = None
    until_ns: int | None = None
    revisions: Literal["latest", "all"] = "latest"
    before_seq: int | None = None
    statuses: Sequence[Status] = ()
    assignee: str | None = None
    muted: bool | None = None

    def admits(self, alert: Alert) -> bool:
        """By its symbol, kind, severity and mute."""
        return (
            (not self.symbols or alert.symbol in self.symbols)
            and (not self.kinds or alert.kind in self.kinds)
            and (not self.min_severity or alert.severity in self.min_severity.and_above())
            and self.muted in (None, alert.muted)
        )


class Store:
    def __init__(self, url: sa.URL) -> None:
        self._database = open_database(url)

    def close(self) -> None:
        self._database.dispose()

    def session(self) -> Session:
        return Session(self._database)

    def transact(
        self,
        work: Callable[Concatenate[sa.Connection, _Arguments], _Result],
        *arguments: _Arguments.args,
        **named: _Arguments.kwargs,
    ) -> _Result:
        """For work that needs no lock beyond its transaction."""
        with self._database.begin() as db:
            return work(db, *arguments, **named)

    def graph(self) -> Graph:
        found = self._all(sa.select(tables.graphs.c.body))
        return Graph.model_validate_json(found[0]) if found else Graph()

    def alerts(
        self, matching: AlertFilter, after: int, limit: int, *, newest_first: bool = False
    ) -> list[Alert]:
        """Those with a seq above `after`, by seq."""
        seq = tables.alerts.c.seq
        query = ALERTS.where(seq > after, *_clauses(matching))
        return self._alerts(query.order_by(seq.desc() if newest_first else seq).limit(limit))

    def revisions(self, alert_id: str) -> list[Alert]:
        column = tables.alerts.c
        return self._alerts(ALERTS.where(column.id == alert_id).order_by(column.revision))

    def last_seq(self) -> int:
        return self.transact(last_seq)

    def symbol_names(self) -> Sequence[str]:
        return self.transact(symbol_names)

    def rejections(self, reasons: Sequence[Reason], before: int, limit: int) -> list[RejectedInput]:
        """Newest first."""
        column = tables.rejections.c
        query = sa.select(column.body).where(
            column.seq < before, column.reason.in_(reasons) if reasons else sa.true()
        )
        found = self._all(query.order_by(column.seq.desc()).limit(limit))
        return [*map(RejectedInput.model_validate_json, found)]

    def symbols(self, after: str, limit: int) -> list[SymbolStatus]:
        column = tables.symbols.c
        query = _STATUSES.where(column.symbol > after).order_by(column.symbol)
        return [*map(SymbolStatus.model_validate_json, self._all(query.limit(limit)))]

    def symbol(self, symbol: str) -> SymbolStatus | None:
        found = self._all(_STATUSES.where(tables.symbols.c.symbol == symbol))
        return SymbolStatus.model_validate_json(found[0]) if found else None

    def days(
        self, symbols: Sequence[str], after: tuple[str, str], until: str, limit: int
    ) -> list[DaySummary]:
        """By day and then symbol, from just past `after` to just short of the day `until`."""
        column = tables.days.c
        start = sa.tuple_(*after, types=[column.day.type, column.symbol.type])
        query = sa.select(column.body).where(sa.tuple_(column.day, column.symbol) > start)
        query = query.where(
            column.day < until, column.symbol.in_(symbols) if symbols else sa.true()
        )
        found = self._all(query.order_by(column.day, column.symbol).limit(limit))
        return [*map(DaySummary.model_validate_json, found)]

    def intensities(
        self, symbol: str, since_ns: int, until_ns: int, limit: int
    ) -> list[IntensityPoint]:
        return [
            *map(
                IntensityPoint._make,
                self._series(tables.intensities, symbol, since_ns, until_ns, limit),
            )
        ]

    def prices(self, symbol: str, since_ns: int, until_ns: int, limit: int) -> list[PricePoint]:
        return [
            *map(PricePoint._make, self._series(tables.prices, symbol, since_ns, until_ns, limit))
        ]

    def _series(
        self, table: sa.Table, symbol: str, since_ns: int, until_ns: int, limit: int
    ) -> Sequence[Any]:
        column = table.c
        query = table.select().where(
            column.symbol == symbol, column.ts_ns >= since_ns, column.ts_ns < until_ns
        )
        with self._database.connect() as db:
            return db.execute(query.order_by(column.ts_ns).limit(limit)).all()

    def _alerts(self, query: sa.Select[Any]) -> list[Alert]:
        with self._database.connect() as db:
            rows = db.execute(query).all()
        return read_alerts(rows)

    def _all(self, query: sa.Select[Any]) -> Sequence[Any]:
        with self._database.connect() as db:
            return db.scalars(query).all()


def last_matching(db: sa.Connection, alert: Alert, matching: AlertFilter) -> Alert | None:
    """What a subscriber to all revisions last had of this alert. None if it is new to them."""
    return revision_before(db, alert, *_clauses(matching))


def _clauses(wanted: AlertFilter) -> list[sa.ColumnElement[bool]]:
    column = tables.alerts.c
    severities = wanted.min_severity.and_above() if wanted.min_severity else ()
    among = [(column.symbol, wanted.symbols), (column.kind, wanted.kinds)]
    among += [(column.severity, severities), (column.status, wanted.statuses)]
    bounds = [
        (column.ts_ns.__ge__, wanted.since_ns),
        (column.ts_ns.__lt__, wanted.until_ns),
        (column.seq.__lt__, wanted.before_seq),
        (column.assignee.__eq__, wanted.assignee),
        (column.muted.__eq__, wanted.muted),
    ]
    return [
        column.latest if wanted.revisions == "latest" else sa.true(),
        *(each.in_(values) for each, values in among if values),
        *(compare(value) for compare, value in bounds if value is not None),
    ]
