"""Summaries of finished trading days."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from aftershock.api.dependencies import RunningService
from aftershock.api.parameters import WithWarnings
from aftershock.model.days import DaySummary

router = APIRouter(prefix="/v1/days", tags=["days"])


class DayPage(WithWarnings):
    items: list[DaySummary]
    next: str | None = Field(description="Pass as `after` for the next page; null on the last.")


@router.get("")
def list_days(
    service: RunningService,
    symbol: Annotated[list[str] | None, Query(description="Repeat for several.")] = None,
    since: Annotated[date, Query(description="This day or later.")] = date.min,
    until: Annotated[date, Query(description="Before this day.")] = date.max,
    after: str = "",
    limit: Annotated[int, Query(ge=1, le=10_000)] = 1_000,
) -> DayPage:
    """By day, then symbol."""
    after_day, _, after_symbol = after.partition("/")
    start = max((after_day, after_symbol), (since.isoformat(), ""))
    found = service.store.days(symbol or (), start, until.isoformat(), limit + 1)
    last = found[limit - 1] if len(found) > limit else None
    return DayPage(items=found[:limit], next=f"{last.day}/{last.symbol}" if last else None)
