"""Alerts out, over REST and websocket."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, WebSocket
from pydantic import BaseModel, Field

from aftershock.api.dependencies import NOT_FOUND, RunningService, Time, no_such_alert
from aftershock.api.sockets import until_either_ends
from aftershock.engine.kinds import KnownKind
from aftershock.model.alerts import Alert, Severity, Status
from aftershock.model.times import NEVER, parse_time
from aftershock.store.store import AlertFilter

router = APIRouter(prefix="/v1/alerts", tags=["alerts"])


class AlertPage(BaseModel):
    items: list[Alert]
    next: int | None = Field(description="Pass as `after` for the next page; null on the last.")


async def _filter(
    symbol: Annotated[list[str] | None, Query(description="Repeat for several.")] = None,
    kind: Annotated[list[KnownKind] | None, Query(description="Repeat for several.")] = None,
    min_severity: Annotated[
        Severity | None, Query(description="An alert matches once a revision lifts it this high.")
    ] = None,
    muted: bool | None = None,
) -> AlertFilter:
    return AlertFilter(symbol or (), kind or (), min_severity, muted=muted)


Matching = Annotated[AlertFilter, Depends(_filter)]


async def _list_filter(
    matching: Matching,
    since: Annotated[Time | None, Query(description="`ts` at or after; RFC 3339 or epoch.")] = None,
    until: Annotated[Time | None, Query(description="`ts` before; RFC 3339 or epoch.")] = None,
    status: Annotated[list[Status] | None, Query(description="Repeat for several.")] = None,
    assignee: str | None = None,
) -> AlertFilter:
    since_ns, until_ns = (parse_time(time) if time else None for time in (since, until))
    return replace(
        matching, since_ns=since_ns, until_ns=until_ns, statuses=status or (), assignee=assignee
    )


Listed = Annotated[AlertFilter, Depends(_list_filter)]


@router.get("")
def list_alerts(
    service: RunningService,
    matching: Listed,
    after: Annotated[int, Query(ge=0, le=NEVER, description="Only a higher `seq`.")] = 0,
    before: Annotated[int | None, Query(ge=0, le=NEVER, description="Only a lower `seq`.")] = None,
    order: Annotated[
        Literal["asc", "desc"], Query(description="With `desc`, pass `next` as `before`.")
    ] = "asc",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> AlertPage:
    """The latest revision of each alert, by `seq`."""
    found = service.store.alerts(
        replace(matching, before_seq=before), after, limit + 1, newest_first=order == "desc"
    )
    return AlertPage(items=found[:limit], next=found[limit - 1].seq if len(found) > limit else None)


@router.get("/{alert_id}", responses=NOT_FOUND)
def get_alert(alert_id: str, service: RunningService) -> Alert:
    return list_revisions(alert_id, service)[-1]


@router.get("/{alert_id}/revisions", responses=NOT_FOUND)
def list_revisions(alert_id: str, service: RunningService) -> list[Alert]:
    """Every revision, oldest first."""
    if revisions := service.store.revisions(alert_id):
        return revisions
    raise no_such_alert(alert_id)


@router.websocket("/stream")
async def stream_alerts(
    socket: WebSocket,
    service: RunningService,
    matching: Matching,
    after: Annotated[int, Query(ge=0, le=NEVER)] = 0,
) -> None:
    async def send() -> None:
        async for notice in service.feed.follow(matching, after):
            await socket.send_text(notice.json)

    async def notice_close() -> None:
        while (await socket.receive())["type"] == "websocket.receive":
            pass

    await socket.accept()
    await until_either_ends(send(), notice_close())
