"""Reviews by people. Each changes only what its reviewer saw, and commits with its history."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from aftershock.model.alerts import Severity, Status
from aftershock.model.extent import Extent, excess
from aftershock.model.reviews import (
    SETTLED,
    STATUS_AFTER,
    Action,
    HistoryEntry,
    Review,
    Seen,
    urgency,
)
from aftershock.store import locks, tables
from aftershock.store.decisions import (
    OWNERS,
    STATUS,
    Decision,
    ReviewState,
    extent_where,
    last_decisions,
    record,
    review_states,
    seen_extents,
)
from aftershock.store.filters import Filter, clauses
from aftershock.store.history import THE_SERVICE, subject_field
from aftershock.store.inheritance import joined_owners
from aftershock.store.rows import incidents_of
from aftershock.store.sql import in_chunks, is_last_of
from aftershock.store.steps import ActionOutcome, in_steps
from aftershock.store.store import Store

MERGED = "it has become part of a wider incident"
_ALERTS, _INCIDENTS = tables.alerts, tables.incidents


class ConflictError(Exception):
    """Raised when a colleague has decided otherwise since the reviewer looked."""


class _SeenState(NamedTuple):
    """`Seen`, with the owners as their column has them."""

    revision: int | None
    status: Status | None
    owners: str | None  # empty for no one

    def overridden_by(self, seen: Seen | None) -> "_SeenState":
        if not seen:
            return self
        return _SeenState(
            self.revision if seen.revision is None else seen.revision,
            seen.status or self.status,
            self.owners if seen.owners is None else "\n".join(seen.owners),
        )


def add_review(
    db: sa.Connection,
    table: sa.Table,
    item_id: str,
    review: Review,
    by: str,
    seen: Seen | None = None,
) -> HistoryEntry | None:
    """Of an alert, or of an incident and its alerts. None if there is no such one."""
    locks.take_turn(db)
    if not (item := review_states(db, table, [item_id]).get(item_id)):
        return None
    look, outcome = _SeenState(None, None, None).overridden_by(seen), ActionOutcome(by)
    wider = item
    while wider.merged_into:
        wider = review_states(db, table, [wider.merged_into])[wider.merged_into]
    if item.merged_into and (review.assignee or review.action in (Action.ESCALATE, Action.NOTE)):
        # These lose nothing by going to the wider incident, and would be lost anywhere else.
        owners = joined_owners(wider.owners, review.assignee)
        _decide(db, table, [(wider, wider.extent)], review, owners, outcome)
        return outcome.first
    if why := _conflict(item, look, review):
        raise ConflictError(why)
    elif why := _growth(item, extent := _seen_extent(db, table, item, look), review):
        # The review is on record, as it would be had it come a moment before the revision.
        subject = {subject_field(table): item.id}
        kept = {
            "action": "worsen",
            "by": THE_SERVICE,
            "reason": f"{why}, so it stays {item.status}",
        }
        outcome.append(db, [review.model_dump(exclude={"by"}) | subject, kept | subject])
    else:
        _decide(db, table, [(item, extent)], review, review.assignee, outcome)
    if item.merged_into and (entry := outcome.first):  # it may have a note
        record(db, [Decision(table.name, wider.id, entry.seq, entry.seq)])
    return outcome.first


def review_all(
    store: Store,
    table: sa.Table,
    matching: Filter,
    review: Review,
    by: str,
    seen: Mapping[str, Seen],
    history_seq: int | None = None,
) -> ActionOutcome:
    """Whatever `seen` leaves out is taken as it is when the review begins."""
    looks, rows = store.transact(_matching, table, matching)
    outcome = ActionOutcome(by)
    field = OWNERS if review.action == Action.ASSIGN else STATUS

    def step(db: sa.Connection, ids: list[str]) -> None:
        found, chosen = review_states(db, table, ids), []
        decided = last_decisions(db, table, ids, field) if history_seq is not None else {}
        for item in filter(None, map(found.get, ids)):
            look = looks[item.id].overridden_by(seen.get(item.id))
            is_stale = item.id in decided and decided[item.id].seq > (history_seq or 0)
            extent = _seen_extent(db, table, item, look)
            if item.merged_into:
                outcome.left_alone[MERGED] += 1
            elif why := _growth(item, extent, review) or _conflict(item, look, review, is_stale):
                outcome.left_alone[why] += 1
            else:
                chosen.append((item, extent))
        _decide(db, table, chosen, review, review.assignee, outcome)

    in_steps(store, rows, step, outcome)
    return outcome


def _matching(
    db: sa.Connection, table: sa.Table, matching: Filter
) -> tuple[dict[str, _SeenState], dict[str, int]]:
    """Each as it is now, and how many rows a review of it changes. It takes no lock."""
    column, member = table.c, tables.incident_alerts.c
    alerts = sa.select(sa.func.count()).where(member.incident_id == column.id).scalar_subquery()
    rows = alerts + 1 if table is _INCIDENTS else sa.literal(1)
    query = sa.select(*column["id", "revision", STATUS, OWNERS], rows)
    found = db.execute(query.where(*clauses(table, matching)).order_by(column.seq)).all()
    looks = {
        row.id: _SeenState(row.revision, Status(row.status), row.assignee or "") for row in found
    }
    return looks, {row.id: row[-1] for row in found}


def _seen_extent(db: sa.Connection, table: sa.Table, item: ReviewState, look: _SeenState) -> Extent:
    if look.revision is None or look.revision >= item.revision:
        return item.extent
    return extent_where(db, table, item.id, table.c.revision >= look.revision) or item.extent


def _growth(item: ReviewState, seen: Extent, review: Review) -> str | None:
    return excess(seen, item.extent) if STATUS_AFTER.get(review.action) in SETTLED else None


def _conflict(
    item: ReviewState, look: _SeenState, review: Review, is_stale: bool = False
) -> str | None:
    """Only a review that would take something away has to have seen it."""
    if review.action == Action.ASSIGN:
        is_stale |= look.owners not in (None, item.owners or "")
        if is_stale and item.owners not in (None, review.assignee):
            return f"it has since been assigned to {', '.join((item.owners or '').splitlines())}"
    elif status := STATUS_AFTER.get(review.action):
        is_stale |= look.status not in (None, item.status)
        if is_stale and urgency(status) < urgency(item.status):
            return f"it has since been {item.status.replace('open', 'reopened')}"
    return None


def _decide(
    db: sa.Connection,
    table: sa.Table,
    chosen: Sequence[tuple[ReviewState, Extent]],
    review: Review,
    owners: str | None,
    outcome: ActionOutcome,
) -> None:
    facts, status = review.model_dump(exclude={"by"}), STATUS_AFTER.get(review.action)
    entries = outcome.append(db, (facts | {subject_field(table): item.id} for item, _ in chosen))
    members = _members(db, [item.id for item, _ in chosen]) if table is _INCIDENTS else {}
    decisions = []
    for (item, seen), entry in zip(chosen, entries, strict=True):
        own = Decision(table.name, item.id, entry.seq, entry.seq)
        if status:
            own = own._replace(field=STATUS, value=status, former=item.status, seen=seen)
        elif review.action == Action.ASSIGN:
            own = own._replace(field=OWNERS, value=owners, former=item.owners)
        decisions += [own, *_for_alerts(own, members.get(item.id, ()))]
    record(db, decisions)
    outcome.done += len(chosen)
    if table is _ALERTS and status:
        follow_alerts(db, {item.id: status for item, _ in chosen}, outcome)


def _members(db: sa.Connection, incident_ids: Iterable[str]) -> dict[str, list[ReviewState]]:
    member, found = tables.incident_alerts.c, defaultdict[str, list[ReviewState]](list)
    for some in in_chunks(incident_ids):
        query = sa.select(member.alert_id, member.incident_id).where(member.incident_id.in_(some))
        homes = {row.alert_id: row.incident_id for row in db.execute(query)}
        for alert in review_states(db, _ALERTS, homes).values():
            found[homes[alert.id]].append(alert)
    return found


def _for_alerts(own: Decision, alerts: Iterable[ReviewState]) -> Iterator[Decision]:
    """An incident's review reaches its alerts, but for what its page did not show of them."""
    for alert in alerts:
        decision = own._replace(collection=_ALERTS.name, item_id=alert.id)
        if own.field == OWNERS:
            if not alert.owners or alert.owners in (own.former or "").split("\n"):
                owner = own.value and own.value.split("\n")[0]
                yield decision._replace(value=owner, former=alert.owners)
        elif own.field == STATUS:
            has_own_escalation = alert.status == Status.ESCALATED and own.former != alert.status
            is_beyond = own.value in SETTLED and own.seen and excess(own.seen, alert.extent)
            if not (has_own_escalation or is_beyond):
                yield decision._replace(former=alert.status)
        else:
            yield decision


def follow_alerts(
    db: sa.Connection, statuses: Mapping[str, Status], outcome: ActionOutcome
) -> None:
    """An incident is dismissed with the last of its warnings, and reopens with any of them.

    `statuses` are those that the alerts have just been given.
    """
    homes = incidents_of(db, statuses)
    dismissed = {home for key, home in homes.items() if statuses[key] == Status.DISMISSED}
    waiting = {home for key, home in homes.items() if statuses[key] not in SETTLED}
    changes: list[tuple[ReviewState, Status, Extent | None]] = [
        (incident, Status.OPEN, None)
        for incident in review_states(
            db, _INCIDENTS, _having(db, waiting, Status.DISMISSED)
        ).values()
    ]
    members = _members(db, _having(db, dismissed, Status.OPEN, Status.ACKNOWLEDGED))
    finished = {
        home: counted
        for home, alerts in members.items()
        for counted in [
            [each for each in alerts if each.extent.severity != Severity.INFO] or alerts
        ]
        if all(each.status == Status.DISMISSED for each in counted)
    }
    seen = seen_extents(db, _ALERTS, [each for alerts in finished.values() for each in alerts])
    for incident in review_states(db, _INCIDENTS, finished).values():
        highest = max(seen[each.id].alert_score or 0 for each in finished[incident.id])
        changes.append((incident, Status.DISMISSED, incident.extent._replace(alert_score=highest)))
    words = {
        Status.OPEN: {"action": Action.REOPEN, "reason": "one of its alerts needs review again"},
        Status.DISMISSED: {"action": Action.DISMISS, "reason": "its alerts were all dismissed"},
    }
    entries = outcome.append(
        db, (words[status] | {"incident_id": i.id, "by": THE_SERVICE} for i, status, _ in changes)
    )
    decisions = [
        Decision(
            _INCIDENTS.name, each.id, entry.seq, entry.seq, STATUS, status, each.status, extent
        )
        for (each, status, extent), entry in zip(changes, entries, strict=True)
    ]
    record(db, decisions)


def _having(db: sa.Connection, incident_ids: Iterable[str], *statuses: Status) -> list[str]:
    query = sa.select(_INCIDENTS.c.id, _INCIDENTS.c.status)
    return [
        row.id
        for some in in_chunks(incident_ids)
        for row in db.execute(query.where(is_last_of(_INCIDENTS, some)))
        if row.status in statuses
    ]
