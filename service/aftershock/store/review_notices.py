"""The assignments and escalations in the history, as people are told of them."""

from collections.abc import Sequence

import sqlalchemy as sa

from aftershock.model.outputs import ReviewNotice
from aftershock.model.reviews import Action, HistoryEntry
from aftershock.store import tables
from aftershock.store.filters import owned_by
from aftershock.store.history import has_action, read_history, subject_field
from aftershock.store.incidents import INCIDENTS, read_incidents
from aftershock.store.rows import ALERTS, read_alerts
from aftershock.store.sql import in_chunks, is_last_of, last_seq
from aftershock.store.steps import is_running

_MOST_LISTED = 10


def next_notice(
    db: sa.Connection, after: int, assignees: Sequence[str]
) -> tuple[int, ReviewNotice | None]:
    """Reads on to the next such action. Returns the seq that it reached, and any notice.

    With `assignees`, only of what is assigned to one of them.
    """
    column, end = tables.history.c, last_seq(db, tables.history)
    begins_action = sa.func.coalesce(column.action_seq, column.seq) == column.seq
    is_told = has_action([Action.ASSIGN, Action.ESCALATE])
    if not (found := read_history(db, column.seq > after, begins_action, is_told, limit=1)):
        return max(after, end), None
    if is_running(db, (first := found[0]).seq):
        return after, None
    table = tables.incidents if first.incident_id else tables.alerts
    subject = column[subject_field(table)]
    query = sa.select(column.seq, subject).where(subject.is_not(None)).order_by(column.seq)
    reached = first.seq
    if not (rows := db.execute(query.where(column.action_seq == first.seq)).all()):
        # An earlier release marked the entries of one action only by their time.
        rows = db.execute(query.where(column.seq >= first.seq, column.ts == first.ts)).all()
        reached = rows[-1].seq
    last, ids = rows[-1].seq, [row[1] for row in rows]
    if first.action == Action.ESCALATE:
        return reached, _notice(db, first, last, ids, assignees)
    is_wanted = first.assignee and (not assignees or first.assignee in assignees)
    return reached, _notice(db, first, last, ids, ()) if is_wanted else None


def _notice(
    db: sa.Connection, first: HistoryEntry, last: int, ids: list[str], owners: Sequence[str]
) -> ReviewNotice | None:
    table = tables.incidents if first.incident_id else tables.alerts
    column = table.c
    query = sa.select(sa.func.coalesce(column.score, 0), column.seq).where(
        owned_by(table, owners) if owners else sa.true()
    )
    ranks = [
        (-score, seq)
        for some in in_chunks(ids)
        for score, seq in db.execute(query.where(is_last_of(table, some)))
    ]
    if not (count := len(ranks) if owners else len(ids)):
        return None
    listed = column.seq.in_([seq for _, seq in sorted(ranks)[:_MOST_LISTED]])
    select, read = (INCIDENTS, read_incidents) if first.incident_id else (ALERTS, read_alerts)
    rows = db.execute(select.where(listed).order_by(column.score.desc().nulls_last(), column.seq))
    return ReviewNotice(first, last, count, read(rows))
