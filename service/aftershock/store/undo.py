"""Taking a review back: exactly, and only where nothing has been decided since."""

from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa

from aftershock.model.alerts import Status
from aftershock.model.reviews import SETTLED, STATUS_AFTER, Action, HistoryEntry
from aftershock.store import tables
from aftershock.store.decisions import (
    OWNERS,
    STATUS,
    Decision,
    last_decisions,
    read_decisions,
    reconsider,
    record,
    review_states,
    take_back,
)
from aftershock.store.history import THE_SERVICE, read_history
from aftershock.store.reviews import MERGED, follow_alerts
from aftershock.store.sql import in_chunks
from aftershock.store.steps import ActionOutcome, in_steps
from aftershock.store.store import Store

_TABLES = (tables.alerts, tables.incidents)


class NotUndoableError(Exception):
    pass


def undo(store: Store, seq: int, by: str) -> tuple[HistoryEntry, ActionOutcome] | None:
    """The whole action that made this entry. Returns its first entry; None if there is none."""
    if not (found := store.transact(_action_with, seq)):
        return None
    (first, rows), outcome = found, ActionOutcome(by)
    if first.by == THE_SERVICE or first.action not in (*STATUS_AFTER, Action.ASSIGN):
        raise NotUndoableError("only a person's change of status or owner can be undone")
    if not rows:
        raise NotUndoableError("it has been undone already, changed nothing, or predates undo")
    in_steps(store, rows, lambda db, seqs: _undo_some(db, seqs, outcome), outcome)
    return first, outcome


def _action_with(db: sa.Connection, seq: int) -> tuple[HistoryEntry, dict[int, int]] | None:
    """Its first entry, and the number of decisions that each of its entries still has."""
    column, decision = tables.history.c, tables.decisions.c
    action_seq = db.scalar(sa.select(column.action_seq).where(column.seq == seq)) or seq
    if not (first := read_history(db, column.seq == action_seq)):
        return None
    query = sa.select(column.seq, sa.func.count()).where(
        column.action_seq == action_seq,
        decision.cause_seq == column.seq,
        decision.field != "",
        ~decision.is_undone,
    )
    rows = db.execute(query.group_by(column.seq).order_by(column.seq))
    return first[0], {row[0]: row[1] for row in rows}


def _undo_some(db: sa.Connection, seqs: Sequence[int], outcome: ActionOutcome) -> None:
    entries, caused = list[HistoryEntry](), defaultdict[int, list[Decision]](list)
    for some in in_chunks(seqs):
        entries += read_history(db, tables.history.c.seq.in_(some))
        for each in read_decisions(db, tables.decisions.c.cause_seq.in_(some)):
            caused[each.cause_seq] += [each] if each.field else []
    holding = _still_holding(db, [each for decisions in caused.values() for each in decisions])
    incidents = review_states(db, tables.incidents, filter(None, (e.incident_id for e in entries)))
    undone = []
    for entry in entries:
        subject = entry.alert_id or entry.incident_id
        if entry.incident_id in incidents and incidents[entry.incident_id].merged_into:
            why = MERGED
        elif not any(each.item_id == subject and each in holding for each in caused[entry.seq]):
            why = "it has been reviewed or reopened since"
        else:
            undone.append(entry)
            outcome.done += entry.by != THE_SERVICE
            continue
        if entry.by != THE_SERVICE:
            outcome.left_alone[why] += 1
    facts = (
        {"action": "undo", "undoes": each.seq, "reason": each.action}
        | {"alert_id": each.alert_id, "incident_id": each.incident_id}
        for each in undone
    )
    restored, links = list[Decision](), list[Decision]()
    for entry, undoing in zip(undone, outcome.append(db, facts), strict=True):
        restored += (own := [each for each in caused[entry.seq] if each in holding])
        links += [Decision(each.collection, each.item_id, undoing.seq, undoing.seq) for each in own]
    take_back(db, restored)
    record(db, links)
    _settle(db, restored, outcome, {each.alert_id for each in undone})


def _still_holding(db: sa.Connection, decisions: Sequence[Decision]) -> set[Decision]:
    found = set[Decision]()
    for table in _TABLES:
        for field in (STATUS, OWNERS):
            ids = [d.item_id for d in decisions if (d.collection, d.field) == (table.name, field)]
            found.update(last_decisions(db, table, ids, field).values())
    return found


def _settle(
    db: sa.Connection,
    restored: Sequence[Decision],
    outcome: ActionOutcome,
    alert_ids: set[str | None],
) -> None:
    """A dismissal that holds again covers only what it did, and an incident follows its alerts."""
    statuses = [each for each in restored if each.field == STATUS]
    for table in _TABLES:
        ids = [d.item_id for d in statuses if d.collection == table.name and d.former in SETTLED]
        items = [*review_states(db, table, ids).values()]
        reconsider(db, table, items, {each.id: each.extent for each in items})
    reopened = {
        each.item_id: Status(each.former)
        for each in statuses
        if each.item_id in alert_ids and each.former and each.former not in SETTLED
        if each.value == Status.DISMISSED
    }
    follow_alerts(db, reopened, outcome)
