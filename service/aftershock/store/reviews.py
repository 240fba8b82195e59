"""Reviews and mutes. Each change and its entry in the history commit together."""

import time
from collections.abc import Sequence

import sqlalchemy as sa

from aftershock.model.reviews import STATUS_AFTER, Action, HistoryEntry, Mute, NewMute, Review
from aftershock.model.times import SECOND, format_time
from aftershock.store import locks, tables
from aftershock.store.filters import Filter, clauses
from aftershock.store.rows import active_mutes, append_histories, append_history, last_seq

_IDS_AT_ONCE = 500


def add_review(
    db: sa.Connection, table: sa.Table, item_id: str, review: Review, by: str
) -> HistoryEntry | None:
    """Of an alert, or of an incident and all its alerts. None if there is no such one."""
    locks.take_turn(db)
    if not db.scalar(sa.select(sa.exists().where(table.c.id == item_id))):
        return None
    return _review(db, table, [item_id], review, by)[0]


def review_all(
    db: sa.Connection, table: sa.Table, matching: Filter, review: Review, by: str
) -> int:
    """Returns how many matched. They change together, or not at all."""
    locks.take_turn(db)
    ids = db.scalars(sa.select(table.c.id).where(*clauses(table, matching)).order_by("seq")).all()
    if ids:
        _review(db, table, ids, review, by)
    return len(ids)


def _review(
    db: sa.Connection, table: sa.Table, ids: Sequence[str], review: Review, by: str
) -> list[HistoryEntry]:
    change: dict[str, str | None] = {}
    if review.action == Action.ASSIGN:
        change["assignee"] = review.assignee
    elif status := STATUS_AFTER.get(review.action):
        change["status"] = status
    member = tables.incident_alerts.c
    for start in range(0, len(ids) if change else 0, _IDS_AT_ONCE):
        some = ids[start : start + _IDS_AT_ONCE]
        db.execute(table.update().where(table.c.id.in_(some)).values(change))
        if table is tables.incidents:
            theirs = sa.select(member.alert_id).where(member.incident_id.in_(some))
            db.execute(tables.alerts.update().where(tables.alerts.c.id.in_(theirs)).values(change))
    field, facts = "alert_id" if table is tables.alerts else "incident_id", review.model_dump()
    return append_histories(db, [facts | {"by": by, field: each} for each in ids])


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
    """Of each alert, with the reviews of the incident that it is in."""
    column, member = tables.history.c, tables.incident_alerts.c
    own = sa.select(column.alert_id, column.seq, column.body).where(column.alert_id.in_(alert_ids))
    shared = sa.select(member.alert_id, column.seq, column.body).where(
        member.alert_id.in_(alert_ids), member.incident_id == column.incident_id
    )
    found = {alert_id: list[HistoryEntry]() for alert_id in alert_ids}
    for alert_id, _, body in db.execute(sa.union_all(own, shared).order_by("seq")):
        found[alert_id].append(HistoryEntry.model_validate_json(body))
    return found


def incident_history(db: sa.Connection, incident_id: str) -> list[HistoryEntry]:
    column = tables.history.c
    query = sa.select(column.body).where(column.incident_id == incident_id).order_by(column.seq)
    return [*map(HistoryEntry.model_validate_json, db.scalars(query))]
