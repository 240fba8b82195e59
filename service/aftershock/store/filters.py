"""Which alerts or incidents are wanted, and in what order. The two tables have the same columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from aftershock.model.alerts import Alert, Kind, Severity, Status
from aftershock.model.incidents import Incident
from aftershock.store import tables

SortKey = Literal["seq", "ts", "score", "size", "raised"]
_SORTED_BY = {
    "seq": "seq",
    "ts": "ts_ns",
    "score": "score",
    "size": "size_bp",
    "raised": "raised_ns",
}


@dataclass(frozen=True)
class Filter:
    """The conditions that a list of alerts or incidents must meet.

    An incident matches a symbol or a kind if any alert of it does, and any time it overlaps.
    """

    symbols: Sequence[str] = ()
    kinds: Sequence[Kind] = ()
    min_severity: Severity | None = None
    since_ns: int | None = None
    until_ns: int | None = None
    revisions: Literal["latest", "all"] = "latest"
    after_seq: int | None = None
    before_seq: int | None = None
    statuses: Sequence[Status] = ()
    assignee: str | None = None
    muted: bool | None = None
    ids: Sequence[str] = ()
    search: str | None = None  # within the symbols and the summary, in any letter case
    incident_id: str | None = None  # for alerts
    mute_id: int | None = None  # for alerts: those that it held back
    time: Literal["happened", "raised"] = "happened"  # for alerts: which the bounds go by
    with_merged: bool = True  # for incidents
    news_after_seq: int | None = None  # for incidents: new, worse or unmuted since then
    news_before_seq: int | None = None

    def admits(self, found: Alert | Incident) -> bool:
        """By its symbols, kinds, severity and mute."""
        if isinstance(found, Alert):
            symbols, kinds = [found.symbol], [found.kind]
        else:
            symbols, kinds = found.symbols, list(found.kinds)
        return (
            (not self.symbols or any(symbol in symbols for symbol in self.symbols))
            and (not self.kinds or any(kind in kinds for kind in self.kinds))
            and (not self.min_severity or found.severity in self.min_severity.and_above())
            and self.muted in (None, found.muted)
        )


def searchable(*texts: str) -> str:
    """What the `search` column holds. SQLite itself folds only ASCII."""
    return "\n".join(texts).casefold().replace("\0", "")


def clauses(table: sa.Table, wanted: Filter) -> list[sa.ColumnElement[bool]]:
    column, member = table.c, tables.incident_alerts.c
    severities = wanted.min_severity.and_above() if wanted.min_severity else ()
    among = [
        (column.severity, severities),
        (column.status, wanted.statuses),
        (column.id, wanted.ids),
    ]
    found = [owned_by(table, [wanted.assignee])] if wanted.assignee is not None else []
    bounds: list[tuple[Any, int | None]] = []
    if table is tables.alerts:
        among += [(column.symbol, wanted.symbols), (column.kind, wanted.kinds)]
        if wanted.incident_id:
            its_own = sa.select(member.alert_id).where(member.incident_id == wanted.incident_id)
            found.append(column.id.in_(its_own))
        if wanted.mute_id is not None:
            held = tables.held_alerts.c
            found.append(
                column.id.in_(sa.select(held.alert_id).where(held.mute_id == wanted.mute_id))
            )
        first = last = column.raised_ns if wanted.time == "raised" else column.ts_ns
    else:
        first, last = column.ts_ns, column.until_ns
        bounds += [
            (column.news_seq.__gt__, wanted.news_after_seq),
            (column.news_seq.__lt__, wanted.news_before_seq),
        ]
        for each, values in ((member.symbol, wanted.symbols), (member.kind, wanted.kinds)):
            if values:
                holds = column.id.in_(sa.select(member.incident_id).where(each.in_(values)))
                # One that was merged has no alerts left to match by, and its end must be heard.
                found.append(holds | column.is_merged)
        found += [] if wanted.with_merged else [column.is_merged == sa.false()]
    if wanted.revisions == "latest":
        found.append(column.latest == sa.true())
    if wanted.search:
        found.append(column.search.contains(searchable(wanted.search), autoescape=True))
    bounds += [
        (last.__ge__, wanted.since_ns),
        (first.__lt__, wanted.until_ns),
        (column.seq.__gt__, wanted.after_seq),
        (column.seq.__lt__, wanted.before_seq),
        (column.muted.__eq__, wanted.muted),
    ]
    found += [each.in_(values) for each, values in among if values]
    return found + [compare(value) for compare, value in bounds if value is not None]


def owned_by(table: sa.Table, names: Sequence[str]) -> sa.ColumnElement[bool]:
    if table is tables.alerts:
        return table.c.assignee.in_(names)
    # Not by LIKE, which in SQLite ignores the letter case.
    lines = sa.literal("\n") + table.c.assignee + "\n"
    wanted = (f"\n{name}\n".replace("\0", "\1") for name in names)
    return sa.or_(*(sa.func.replace(lines, line, "") != lines for line in wanted))


def ordering(table: sa.Table, key: SortKey, *, descending: bool) -> list[Any]:
    """Those without a score or a size come last either way."""
    # An incident has one time. Alerts of one moment go by id, so that a revision moves none.
    first = table.c.get(_SORTED_BY[key], table.c.ts_ns)
    columns = dict.fromkeys((first, table.c.id if key == "raised" else table.c.seq))
    ordered = [column.desc() if descending else column.asc() for column in columns]
    return (
        [ordered[0].nulls_last(), *ordered[1:]]
        if key in ("score", "size") and first.nullable
        else ordered
    )


def count(db: sa.Connection, table: sa.Table, wanted: Filter) -> int:
    return (
        db.scalar(sa.select(sa.func.count()).select_from(table).where(*clauses(table, wanted))) or 0
    )
