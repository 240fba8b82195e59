"""Reviewing alerts, muting them, and the history of both."""

from dataclasses import replace
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, HTTPException, Path, Query, Request, status
from pydantic import BaseModel, Field

from aftershock.api.alerts import ListedAlerts
from aftershock.api.dependencies import NOT_FOUND, UNREADABLE, RunningService, no_such, who
from aftershock.api.filters import Listed
from aftershock.api.parameters import WithWarnings
from aftershock.engine.kinds import KnownKind
from aftershock.model import reviews as model
from aftershock.model.reviews import HistoryEntry, Mute, Name, Review
from aftershock.model.times import NEVER
from aftershock.runtime.service import Service
from aftershock.store import reviews, tables
from aftershock.store.filters import Filter
from aftershock.store.rows import active_mutes, last_seq

router = APIRouter(prefix="/v1", tags=["review"])


class NewMute(model.NewMute):
    kind: KnownKind | None = Field(None, description="Null for every kind.")


class BulkReview(Review):
    ids: list[str] = Field([], min_length=1, max_length=10_000, description="Only these.")


class Reviewed(BaseModel):
    reviewed: int


class HistoryPage(WithWarnings):
    items: list[HistoryEntry]
    next: int | None = Field(description="Pass as `after` for the next page; null on the last.")


class Caller(BaseModel):
    token: str | None = Field(description="The name of the caller's token, if there are tokens.")
    history_seq: int = Field(description="The last entry of the history, to follow it from.")


@router.post(
    "/alerts/{alert_id}/reviews",
    status_code=status.HTTP_201_CREATED,
    responses=NOT_FOUND | UNREADABLE,
)
def review_alert(
    alert_id: str, review: Review, request: Request, service: RunningService
) -> HistoryEntry:
    by = who(request, review.by)
    if entry := service.store.transact(reviews.add_review, tables.alerts, alert_id, review, by):
        return entry
    raise no_such("alert", alert_id)


@router.post(
    "/incidents/{incident_id}/reviews",
    status_code=status.HTTP_201_CREATED,
    responses=NOT_FOUND | UNREADABLE,
)
def review_incident(
    incident_id: str, review: Review, request: Request, service: RunningService
) -> HistoryEntry:
    """It applies to all of its alerts too."""
    by, table = who(request, review.by), tables.incidents
    if entry := service.store.transact(reviews.add_review, table, incident_id, review, by):
        return entry
    raise no_such("incident", incident_id)


@router.post("/alerts/reviews", responses=UNREADABLE)
def review_alerts(
    matching: ListedAlerts, review: BulkReview, request: Request, service: RunningService
) -> Reviewed:
    """All that match the filters. Pass `before` to leave out what has come since you looked."""
    return _review_all(service, tables.alerts, matching, review, who(request, review.by))


@router.post("/incidents/reviews", responses=UNREADABLE)
def review_incidents(
    matching: Listed, review: BulkReview, request: Request, service: RunningService
) -> Reviewed:
    """All that match the filters. Pass `before` to leave out what has come since you looked."""
    return _review_all(service, tables.incidents, matching, review, who(request, review.by))


def _review_all(
    service: Service, table: sa.Table, matching: Filter, review: BulkReview, by: str
) -> Reviewed:
    matching = replace(matching, ids=[*matching.ids, *review.ids] or ())
    if matching == Filter(with_merged=False):
        why = "say which to review, with `ids` or a filter such as status=open"
        raise HTTPException(status.HTTP_400_BAD_REQUEST, why)
    plain = Review.model_validate(review.model_dump(exclude={"ids"}, exclude_unset=True))
    return Reviewed(reviewed=service.store.transact(reviews.review_all, table, matching, plain, by))


@router.get("/incidents/{incident_id}/reviews", responses=NOT_FOUND)
def list_incident_reviews(incident_id: str, service: RunningService) -> list[HistoryEntry]:
    """Oldest first."""
    entries = service.store.transact(reviews.incident_history, incident_id)
    if entries or service.store.incidents.latest(incident_id):
        return entries
    raise no_such("incident", incident_id)


@router.get("/alerts/{alert_id}/reviews", responses=NOT_FOUND)
def list_reviews(alert_id: str, service: RunningService) -> list[HistoryEntry]:
    """Oldest first, with those of its incident. They outlast an alert that retention has pruned."""
    entries = service.store.transact(reviews.histories, [alert_id])[alert_id]
    if entries or service.store.alerts.latest(alert_id):
        return entries
    raise no_such("alert", alert_id)


@router.get("/history")
def list_history(
    service: RunningService,
    after: Annotated[int, Query(ge=0, le=NEVER)] = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> HistoryPage:
    """Every review, change to mutes or rules, and reset or removal of a symbol, oldest first."""
    found = service.store.transact(reviews.history, after, limit + 1)
    return HistoryPage(items=found[:limit], next=found[-2].seq if len(found) > limit else None)


@router.get("/mutes")
def list_mutes(service: RunningService) -> list[Mute]:
    """Those in force."""
    return service.store.transact(active_mutes)


@router.post("/mutes", status_code=status.HTTP_201_CREATED, responses=UNREADABLE)
def mute(wanted: NewMute, request: Request, service: RunningService) -> Mute:
    return service.store.transact(reviews.add_mute, wanted, who(request, wanted.by))


@router.delete("/mutes/{mute_id}", responses=NOT_FOUND)
def unmute(
    mute_id: Annotated[int, Path(ge=0, le=NEVER)],
    request: Request,
    service: RunningService,
    by: Name | None = None,
) -> HistoryEntry:
    if entry := service.store.transact(reviews.end_mute, mute_id, who(request, by)):
        return entry
    raise HTTPException(status.HTTP_404_NOT_FOUND, f"no mute in force has the id {mute_id}")


@router.get("/me")
def get_caller(request: Request, service: RunningService) -> Caller:
    return Caller(
        token=request.user,
        history_seq=service.store.transact(last_seq, tables.history),
    )
