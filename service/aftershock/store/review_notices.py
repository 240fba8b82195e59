"""The assignments and escalations in the history, as people are told of them."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

import sqlalchemy as sa

from aftershock.model.outputs import ReviewNotice
from aftershock.model.reviews import Action, HistoryEntry
from aftershock.store import tables
from aftershock.store.incidents import INCIDENTS, read_incidents
from aftershock.store.reviews import history
from aftershock.store.rows import ALERTS, read_alerts

_AT_ONCE = 500
_MOST_LISTED = 10


def next_notice(
    db: sa.Connection, after: int, assignees: Sequence[str]
) -> tuple[int, ReviewNotice | None]:
    """Reads the entries of the next action. Returns the last one's seq, and any notice of them.

    With `assignees`, only of what is assigned to one of them.
    """
    if not (found := history(db, after, 1)):
        return after, None
    first, ids, last_seq = found[0], [], after
    for entry in takewhile(lambda each: _is_same_action(each, first), _entries(db, after)):
        ids.append(entry.incident_id or entry.alert_id or "")
        last_seq = entry.seq
    is_assignment = first.action == Action.ASSIGN and first.assignee is not None
    if is_assignment and (not assignees or first.assignee in assignees):
        return last_seq, _notice(db, first, last_seq, ids, ())
    if first.action == Action.ESCALATE:
        return last_seq, _notice(db, first, last_seq, ids, assignees)
    return last_seq, None


def _entries(db: sa.Connection, after: int) -> Iterator[HistoryEntry]:
    limit = 2  # most actions are on one thing
    while page := history(db, after, limit):
        yield from page
        after, limit = page[-1].seq, _AT_ONCE


def _is_same_action(one: HistoryEntry, other: HistoryEntry) -> bool:
    """The entries of a bulk review have one time, to the microsecond."""
    return (one.ts, one.by, one.action) == (other.ts, other.by, other.action)


def _notice(
    db: sa.Connection, first: HistoryEntry, last_seq: int, ids: list[str], owners: Sequence[str]
) -> ReviewNotice | None:
    column = (tables.incidents if first.incident_id else tables.alerts).c
    query = sa.select(sa.func.coalesce(column.score, 0), column.seq).where(
        column.latest, column.assignee.in_(owners) if owners else sa.true()
    )
    ranks = [
        (-score, seq)
        for start in range(0, len(ids), _AT_ONCE)
        for score, seq in db.execute(query.where(column.id.in_(ids[start : start + _AT_ONCE])))
    ]
    if not (count := len(ranks) if owners else len(ids)):
        return None
    listed = column.seq.in_([seq for _, seq in sorted(ranks)[:_MOST_LISTED]])
    select, read = (INCIDENTS, read_incidents) if first.incident_id else (ALERTS, read_alerts)
    rows = db.execute(select.where(listed).order_by(column.score.desc().nulls_last(), column.seq))
    return ReviewNotice(first, last_seq, count, read(rows))
