"""The history of jump intensity."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from aftershock.alerts import Timestamp
from aftershock.api.dependencies import NOT_FOUND, RunningService, Time, require_symbol
from aftershock.intensity import Intensity
from aftershock.times import NEVER, format_time, parse_time

router = APIRouter(prefix="/v1/intensity", tags=["symbols"])


class TimedIntensity(Intensity):
    ts: Timestamp


class IntensityPage(BaseModel):
    items: list[TimedIntensity]
    next: str | None = Field(description="Pass as `after` for the next page; null on the last.")


@router.get("/{symbol:path}", responses=NOT_FOUND)
def intensity_history(
    symbol: str,
    service: RunningService,
    since: Annotated[Time | None, Query(description="This time or later.")] = None,
    until: Annotated[Time | None, Query(description="Before this time.")] = None,
    after: Time | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1_000,
) -> IntensityPage:
    """A point for each minute with a price, oldest first."""
    require_symbol(service, symbol)
    since_ns = max(parse_time(since) if since else 0, parse_time(after) + 1 if after else 0)
    until_ns = parse_time(until) if until else NEVER
    items = [
        TimedIntensity(ts=format_time(point.ts_ns), all=point.all, up=point.up, down=point.down)
        for point in service.store.intensities(symbol, since_ns, until_ns, limit + 1)
    ]
    return IntensityPage(items=items[:limit], next=items[-2].ts if len(items) > limit else None)
