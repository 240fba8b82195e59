"""Reviewing alerts, muting them, and the history of both."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Query, Request, status
from pydantic import BaseModel, Field

from aftershock.api.dependencies import NOT_FOUND, UNREADABLE, RunningService, no_such_alert, who
from aftershock.engine.kinds import KnownKind
from aftershock.model import reviews as model
from aftershock.model.reviews import HistoryEntry, Mute, Name, Review
from aftershock.model.times import NEVER
from aftershock.store import reviews, tables
from aftershock.store.rows import active_mutes, last_seq

router = APIRouter(prefix="/v1", tags=["review"])


class NewMute(model.NewMute):
    kind: KnownKind | None = Field(None, description="Null for every kind.")


class HistoryPage(BaseModel):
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
    if entry := service.store.transact(reviews.add_review, alert_id, review, by):
        return entry
    raise no_such_alert(alert_id)


@router.get("/alerts/{alert_id}/reviews", responses=NOT_FOUND)
def list_reviews(alert_id: str, service: RunningService) -> list[HistoryEntry]:
    """Oldest first. They outlast an alert that retention has pruned."""
    entries = service.store.transact(reviews.histories, [alert_id])[alert_id]
    if entries or service.store.revisions(alert_id):
        return entries
    raise no_such_alert(alert_id)


@router.get("/history")
def list_history(
    service: RunningService,
    after: Annotated[int, Query(ge=0, le=NEVER)] = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> HistoryPage:
    """Every review, mute and unmute, and every reset or removal of a symbol, oldest first."""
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
