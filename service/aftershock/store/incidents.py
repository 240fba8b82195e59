"""Incidents. Like alerts, every revision is kept. Each runs in its caller's transaction."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from aftershock.model.alerts import Severity, Status
from aftershock.model.incidents import Incident
from aftershock.model.reviews import Action
from aftershock.model.times import parse_time
from aftershock.store import locks, tables
from aftershock.store.filters import searchable
from aftershock.store.rows import (
    REVIEW_COLUMNS,
    THE_SERVICE,
    append_history,
    last_seq,
    read_reviewed,
    upsert,
)

INCIDENTS = sa.select(tables.incidents.c.body, *tables.incidents.c[REVIEW_COLUMNS])
_IDS_AT_ONCE = 500
_NOT_NEWS = {"seq", "revision", "status", "assignee"}


class Change(NamedTuple):
    incident: Incident
    members: Sequence[tuple[str, str, str]]  # each alert's id, symbol and kind


class Stored(NamedTuple):
    incident: Incident
    before: Incident | None


def read_incidents(rows: Iterable[Sequence[Any]]) -> list[Incident]:
    """From rows of `INCIDENTS`."""
    return read_reviewed(Incident, rows)


def last_incident(
    db: sa.Connection, incident_id: str, *wanted: sa.ColumnElement[bool]
) -> Incident | None:
    """Its last revision that meets the conditions."""
    column = tables.incidents.c
    query = INCIDENTS.where(column.id == incident_id, *wanted).order_by(column.revision.desc())
    return next(iter(read_incidents(db.execute(query.limit(1)))), None)


def incident_of(db: sa.Connection, alert_id: str) -> str | None:
    column = tables.incident_alerts.c
    return db.scalar(sa.select(column.incident_id).where(column.alert_id == alert_id))


def append_incidents(db: sa.Connection, changes: Sequence[Change]) -> list[Stored]:
    """Returns the revisions that were new. What is worked out again after a crash is not."""
    locks.take_turn(db)
    stored = []
    for incident, members in changes:
        before = last_incident(db, incident.id)
        if before and before.merged_into:
            continue
        known = set(before.alert_ids if before else ())
        new_ids = [each for each in incident.alert_ids if each not in known]
        merged = _holding(db, new_ids)
        stored += _append(db, _with_review(db, incident, before, merged), before)
        for old in merged:
            ended = {"merged_into": incident.id, "end_ts": old.end_ts or old.timeline[-1].ts}
            stored += _append(db, old.model_copy(update=ended), old)
        rows = (
            {"alert_id": alert_id, "incident_id": incident.id, "symbol": symbol, "kind": kind}
            for alert_id, symbol, kind in members
            if alert_id not in known
        )
        upsert(db, tables.incident_alerts, rows)
        if before and before.severity == incident.severity:
            _review_latecomers(db, before, new_ids)
    return stored


def _holding(db: sa.Connection, alert_ids: Sequence[str]) -> list[Incident]:
    """The incidents that these alerts have been in so far."""
    column, ids = tables.incident_alerts.c, set[str]()
    for start in range(0, len(alert_ids), _IDS_AT_ONCE):
        among = column.alert_id.in_(alert_ids[start : start + _IDS_AT_ONCE])
        ids.update(db.scalars(sa.select(column.incident_id).where(among)))
    found = (last_incident(db, each) for each in sorted(ids))
    return [incident for incident in found if incident and not incident.merged_into]


def _with_review(
    db: sa.Connection, incident: Incident, before: Incident | None, merged: Sequence[Incident]
) -> Incident:
    """As for an alert, a revision keeps the review unless it lifts the incident."""
    if not before:
        owner = next((old.assignee for old in merged if old.assignee), None)
        return incident.model_copy(update={"assignee": owner})
    kept = before.model_dump(include={"status", "assignee", "warned_ts"})
    kept["severity"] = max(incident.severity, before.severity, key=list(Severity).index)
    kept["end_ts"] = incident.end_ts or before.end_ts  # which a crash may have forgotten
    kept["muted"] = incident.muted and before.muted
    if kept["severity"] != before.severity and before.status == Status.DISMISSED:
        kept["status"] = Status.OPEN
        its_rows = tables.incidents.c.id == incident.id
        db.execute(tables.incidents.update().where(its_rows).values(status=Status.OPEN))
        reason = f"it rose from {before.severity} to {kept['severity']}"
        append_history(
            db, incident_id=incident.id, action=Action.REOPEN, by=THE_SERVICE, reason=reason
        )
    return incident.model_copy(update=kept)


def _review_latecomers(db: sa.Connection, incident: Incident, alert_ids: Sequence[str]) -> None:
    """What was decided of an incident holds for the alerts that join it later."""
    if incident.status == Status.OPEN and not incident.assignee:
        return
    column = tables.alerts.c
    for alert_id in alert_ids:
        untouched = (
            (column.id == alert_id) & (column.status == Status.OPEN) & column.assignee.is_(None)
        )
        review = {"status": incident.status, "assignee": incident.assignee}
        db.execute(tables.alerts.update().where(untouched).values(review))


def _append(db: sa.Connection, incident: Incident, before: Incident | None) -> list[Stored]:
    table = tables.incidents
    if before:
        if incident.model_dump(exclude=_NOT_NEWS) == before.model_dump(exclude=_NOT_NEWS):
            return []
        db.execute(table.update().where(table.c.seq == before.seq).values(latest=False))
    numbers = {"seq": last_seq(db, table) + 1, "revision": before.revision + 1 if before else 0}
    incident = incident.model_copy(update=numbers)
    row = incident.model_dump(include={"id", "severity", "score", "size_bp", *REVIEW_COLUMNS})
    row |= numbers | {
        "latest": True,
        "is_merged": bool(incident.merged_into),
        "ts_ns": parse_time(incident.start_ts),
        "search": searchable(incident.summary, *incident.symbols),
        "body": incident.model_dump_json(exclude=set(REVIEW_COLUMNS)),
    }
    db.execute(table.insert(), row)
    return [Stored(incident, before)]
