"""A symbol's history, a point a minute: its jump intensity and its price."""

from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel, Field

from aftershock.api.dependencies import NOT_FOUND, RunningService, Time, require_symbol
from aftershock.api.parameters import WithWarnings
from aftershock.model.alerts import Timestamp
from aftershock.model.intensity import Intensity
from aftershock.model.times import NEVER, format_time, parse_time

router = APIRouter(prefix="/v1", tags=["symbols"])
_NEXT = "Pass as `after` for the next page; null on the last."


class TimedIntensity(Intensity):
    ts: Timestamp


class IntensityPage(WithWarnings):
    items: list[TimedIntensity]
    next: str | None = Field(description=_NEXT)


class TimedPrice(BaseModel):
    ts: Timestamp
    price: float


class PricePage(WithWarnings):
    items: list[TimedPrice]
    next: str | None = Field(description=_NEXT)


class _Span(NamedTuple):
    since_ns: int
    until_ns: int
    rows: int  # one more than a page, which shows whether there is a next


async def _span(
    since: Annotated[Time | None, Query(description="This time or later.")] = None,
    until: Annotated[Time | None, Query(description="Before this time.")] = None,
    after: Time | None = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1_000,
) -> _Span:
    since_ns = max(parse_time(since) if since else 0, parse_time(after) + 1 if after else 0)
    return _Span(since_ns, parse_time(until) if until else NEVER, limit + 1)


Span = Annotated[_Span, Depends(_span)]


@router.get("/intensity/{symbol:path}", responses=NOT_FOUND)
def intensity_history(symbol: str, service: RunningService, span: Span) -> IntensityPage:
    """A point for each minute with a price, oldest first."""
    require_symbol(service, symbol)
    return IntensityPage(**_page(service.store.intensities(symbol, *span), span))


@router.get("/prices/{symbol:path}", responses=NOT_FOUND)
def price_history(symbol: str, service: RunningService, span: Span) -> PricePage:
    """The first price on the grid of each minute, oldest first."""
    require_symbol(service, symbol)
    return PricePage(**_page(service.store.prices(symbol, *span), span))


def _page(points: list[Any], span: _Span) -> dict[str, Any]:
    items = [
        point._asdict() | {"ts": format_time(point.ts_ns)} for point in points[: span.rows - 1]
    ]
    return {"items": items, "next": items[-1]["ts"] if len(points) == span.rows else None}
