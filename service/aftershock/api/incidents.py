"""Incidents out, over REST and websocket."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, Query, WebSocket

from aftershock.api.dependencies import NOT_FOUND, RunningService, no_such
from aftershock.api.filters import After, Listed, Matching, Page, Paged
from aftershock.api.sockets import send_all
from aftershock.model.incidents import Incident
from aftershock.model.times import NEVER
from aftershock.store.filters import Filter

router = APIRouter(prefix="/v1/incidents", tags=["incidents"])


class IncidentPage(Page[Incident]):
    pass


_Mark = Annotated[int | None, Query(ge=0, le=NEVER, description="A `seq`, as for the overview.")]


async def _list_filter(
    matching: Listed, news_after: _Mark = None, news_before: _Mark = None
) -> Filter:
    return replace(matching, news_after_seq=news_after or None, news_before_seq=news_before)


ListedIncidents = Annotated[Filter, Depends(_list_filter)]


@router.get("")
def list_incidents(
    service: RunningService,
    matching: ListedIncidents,
    paging: Paged,
    merged: Annotated[bool, Query(description="Also those that became part of another.")] = False,
) -> IncidentPage:
    """The latest revision of each incident. It matches any time that it overlaps."""
    wanted = replace(matching, with_merged=merged)
    return IncidentPage.model_validate(paging.read(service.store.incidents, wanted))


@router.get("/{incident_id}", responses=NOT_FOUND)
def get_incident(incident_id: str, service: RunningService) -> Incident:
    if incident := service.store.incidents.latest(incident_id):
        return incident
    raise no_such("incident", incident_id)


@router.get("/{incident_id}/revisions", responses=NOT_FOUND)
def list_incident_revisions(incident_id: str, service: RunningService) -> list[Incident]:
    """Every revision, oldest first."""
    if revisions := service.store.incidents.revisions(incident_id):
        return revisions
    raise no_such("incident", incident_id)


@router.websocket("/stream")
async def stream_incidents(
    socket: WebSocket, service: RunningService, matching: Matching, after: After = 0
) -> None:
    await send_all(socket, service.incident_feed.follow(matching, after))
