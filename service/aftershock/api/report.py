"""A day's report, as a file."""

from datetime import date, datetime, time, timedelta
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse
from pydantic import AfterValidator

from aftershock.api.dependencies import RunningService
from aftershock.console.day_report import render_day
from aftershock.model.times import SECOND
from aftershock.store.day_record import read_day

router = APIRouter(prefix="/v1/report", tags=["review"])


def _storable(day: date) -> date:
    if not 1970 <= day.year <= 2100:
        raise ValueError("the day must be in the years 1970 to 2100")
    return day


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError, TypeError):
        raise ValueError(f"{name[:60]!r} is not a time zone like America/New_York") from None


_Day = Annotated[date, AfterValidator(_storable)]


@router.get("", response_class=HTMLResponse)
def get_report(
    service: RunningService,
    day: Annotated[_Day | None, Query(description="By default, today in `tz`.")] = None,
    tz: Annotated[
        str, AfterValidator(_known_zone), Query(description="Such as America/New_York.")
    ] = "UTC",
) -> HTMLResponse:
    """The day's incidents, who decided what and why, what is still open, and gaps in the input."""
    zone = ZoneInfo(tz)
    day = day or datetime.now(zone).date()
    since_ns, until_ns = (
        int(datetime.combine(each, time(), zone).timestamp()) * SECOND
        for each in (day, day + timedelta(days=1))
    )
    record = service.store.transact(read_day, since_ns, until_ns)
    return HTMLResponse(
        render_day(record, day, zone, service.settings.public_url),
        headers={"Content-Disposition": f'attachment; filename="aftershock-{day}.html"'},
    )
