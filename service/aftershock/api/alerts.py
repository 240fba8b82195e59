"""Alerts out, over REST and websocket."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, WebSocket

from aftershock.api.dependencies import NOT_FOUND, RunningService, no_such
from aftershock.api.filters import After, Listed, Matching, Page, Paged
from aftershock.api.sockets import send_all
from aftershock.model.alerts import Alert
from aftershock.model.incidents import Incident
from aftershock.model.times import NEVER
from aftershock.store.filters import Filter
from aftershock.store.incidents import incident_of

router = APIRouter(prefix="/v1/alerts", tags=["alerts"])


class AlertPage(Page[Alert]):
    pass


async def _list_filter(
    matching: Listed,
    incident: Annotated[str | None, Query(description="Its id.")] = None,
    mute: Annotated[
        int | None, Query(ge=0, le=NEVER, description="Those that the mute with this id held back.")
    ] = None,
    time: Annotated[
        Literal["happened", "raised"], Query(description="Which `since` and `until` go by.")
    ] = "happened",
) -> Filter:
    return replace(matching, incident_id=incident or None, mute_id=mute, time=time)


ListedAlerts = Annotated[Filter, Depends(_list_filter)]


@router.get("")
def list_alerts(service: RunningService, matching: ListedAlerts, paging: Paged) -> AlertPage:
    """The latest revision of each alert."""
    return AlertPage.model_validate(paging.read(service.store.alerts, matching))


@router.get("/{alert_id}", responses=NOT_FOUND)
def get_alert(alert_id: str, service: RunningService) -> Alert:
    return list_revisions(alert_id, service)[-1]


@router.get("/{alert_id}/revisions", responses=NOT_FOUND)
def list_revisions(alert_id: str, service: RunningService) -> list[Alert]:
    """Every revision, oldest first."""
    if revisions := service.store.alerts.revisions(alert_id):
        return revisions
    raise no_such("alert", alert_id)


@router.get("/{alert_id}/incident", responses=NOT_FOUND)
def get_its_incident(alert_id: str, service: RunningService) -> Incident | None:
    """Null if it is in none."""
    get_alert(alert_id, service)
    incident_id = service.store.transact(incident_of, alert_id)
    return service.store.incidents.latest(incident_id) if incident_id else None


@router.websocket("/stream")
async def stream_alerts(
    socket: WebSocket, service: RunningService, matching: Matching, after: After = 0
) -> None:
    await send_all(socket, service.feed.follow(matching, after))
