"""Each symbol's highest alert of late, by its own clock."""

from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa
from pydantic import BaseModel

from aftershock.engine.status import SymbolStatus
from aftershock.model.alerts import Kind, Severity, Timestamp
from aftershock.model.times import DAY, SECOND, format_time, parse_time
from aftershock.store import tables

_RECENT_NS = 7_200 * SECOND  # the longest that a price move stays open


class RecentAlert(BaseModel):
    id: str
    kind: Kind
    ts: Timestamp
    severity: Severity
    score: float | None


def recent_alerts(db: sa.Connection, statuses: Sequence[SymbolStatus]) -> dict[str, RecentAlert]:
    """Of those that have one. Symbols whose last ticks came on the same day share a query."""
    by_day = defaultdict[int, dict[str, int]](dict)
    for status in statuses:
        if status.ts:
            since_ns = parse_time(status.ts) - _RECENT_NS
            by_day[since_ns // DAY][status.symbol] = since_ns
    column, highest = tables.alerts.c, {}
    query = sa.select(*column["id", "symbol", "kind", "ts_ns", "severity", "score"]).where(
        column.latest, column.severity != Severity.INFO, column.kind != Kind.DATA_QUALITY
    )
    query = query.order_by(
        column.severity == Severity.CRITICAL, sa.func.coalesce(column.score, 0), column.seq
    )
    for since in by_day.values():
        # An alert is stored before its symbol's state is, and so may be later than its last tick.
        span = column.ts_ns.between(min(since.values()), max(since.values()) + DAY)
        for row in db.execute(query.where(span)):
            if row.symbol in since and row.ts_ns >= since[row.symbol]:
                highest[row.symbol] = row  # they come lowest first
    return {
        symbol: RecentAlert(**row._asdict(), ts=format_time(row.ts_ns))
        for symbol, row in highest.items()
    }
