"""Reviews and mutes. Each change and its entry in the history commit together."""

import time
from collections.abc import Sequence

import sqlalchemy as sa

from aftershock.model.reviews import STATUS_AFTER, Action, HistoryEntry, Mute, NewMute, Review
from aftershock.model.times import SECOND, format_time
from aftershock.store import locks, tables
from aftershock.store.rows import active_mutes, append_history, last_seq


def add_review(db: sa.Connection, alert_id: str, review: Review, by: str) -> HistoryEntry | None:
    """None if there is no such alert."""
    locks.take_turn(db)
    its_rows = tables.alerts.c.id == alert_id
    if not db.scalar(sa.select(sa.exists().where(its_rows))):
        return None
    if review.action == Action.ASSIGN:
        db.execute(tables.alerts.update().where(its_rows).values(assignee=review.assignee))
    elif status := STATUS_AFTER.get(review.action):
        db.execute(tables.alerts.update().where(its_rows).values(status=status))
    return append_history(db, alert_id=alert_id, **review.model_dump() | {"by": by})


def add_mute(db: sa.Connection, wanted: NewMute, by: str) -> Mute:
    locks.take_turn(db)
    now_ns = time.time_ns()
    until_ns = now_ns + round(wanted.duration_s * SECOND)
    mute = Mute(
        id=last_seq(db, tables.history) + 1,
        ts=format_time(now_ns),
        until_ts=format_time(until_ns),
        by=by,
        **wanted.model_dump(include={"symbol", "kind", "reason"}),
    )
    db.execute(tables.mutes.delete().where(tables.mutes.c.until_ns <= now_ns))
    db.execute(
        tables.mutes.insert(), {"id": mute.id, "until_ns": until_ns, "body": mute.model_dump_json()}
    )
    append_history(db, action="mute", by=by, reason=mute.reason, mute=mute)
    return mute


def end_mute(db: sa.Connection, mute_id: int, by: str) -> HistoryEntry | None:
    """None if it is not in force."""
    locks.take_turn(db)
    if not (mute := next((each for each in active_mutes(db) if each.id == mute_id), None)):
        return None
    db.execute(tables.mutes.delete().where(tables.mutes.c.id == mute_id))
    return append_history(db, action="unmute", by=by, mute=mute)


def note_symbol(
    db: sa.Connection, action: str, symbol: str, by: str, reason: str | None
) -> HistoryEntry:
    """That it was reset, removed or retired."""
    locks.take_turn(db)
    return append_history(db, action=action, symbol=symbol, by=by, reason=reason)


def history(db: sa.Connection, after: int, limit: int) -> list[HistoryEntry]:
    column = tables.history.c
    query = sa.select(column.body).where(column.seq > after).order_by(column.seq).limit(limit)
    return [*map(HistoryEntry.model_validate_json, db.scalars(query))]


def histories(db: sa.Connection, alert_ids: Sequence[str]) -> dict[str, list[HistoryEntry]]:
    column, found = tables.history.c, {alert_id: list[HistoryEntry]() for alert_id in alert_ids}
    for row in db.execute(
        tables.history.select().where(column.alert_id.in_(alert_ids)).order_by(column.seq)
    ):
        found[row.alert_id].append(HistoryEntry.model_validate_json(row.body))
    return found
