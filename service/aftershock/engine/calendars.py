"""Trading calendars as tables of the periods in which a market is open."""

from datetime import date, timedelta
from functools import cache
from typing import Any, cast

import numpy as np

from aftershock.engine.kernel.records import Table, as_array, dtype_of
from aftershock.engine.kernel.sessions import Period
from aftershock.errors import InputError
from aftershock.settings import ROUND_THE_CLOCK
from aftershock.stats.arrays import Integers
from aftershock.times import DAY, NEVER

# Fixed bounds: the library's defaults follow the wall clock, and the engine must not.
_FIRST_DAY = date(1980, 1, 1)
_LAST_DAY = date(2060, 12, 31)
_EDGES = ("open", "break_start", "break_end", "close")
_RECENT_WEEKS = 26


@cache
def trading_periods(calendar: str) -> Table[Period]:
    """Every period in time order, then one that never opens, so that a search always lands."""
    if calendar == ROUND_THE_CLOCK:
        days = np.arange(str(_FIRST_DAY), str(_LAST_DAY), dtype="datetime64[D]").astype(np.int64)
        rows = np.column_stack([days * DAY, (days + 1) * DAY, days, (days + 1) * DAY])
    else:
        rows = np.array(_exchange_rows(calendar), np.int64)
    rows = np.vstack([rows, (NEVER, NEVER, 0, NEVER)])
    return cast(Table[Period], rows.view(dtype_of(Period)).ravel())


def trading_days(calendar: str, ts_ns: Integers) -> Integers:
    """The trading date of each time, in days since the epoch; -1 while the market is shut."""
    periods = as_array(trading_periods(calendar))
    found = periods[np.searchsorted(periods["close_ns"][:-1], ts_ns, side="right")]
    return np.where(found["open_ns"] <= ts_ns, found["day"], -1)


def known_until(calendar: str) -> date:
    """The last day for which its holidays are known."""
    if calendar == ROUND_THE_CLOCK:
        return _LAST_DAY
    return _bounds(_exchange_calendar(calendar))[1]


def _exchange_rows(name: str) -> list[Any]:
    calendar = _exchange_calendar(name)
    first, last = _bounds(calendar)
    known = calendar(start=str(first), end=str(last))
    rows = _rows_of(known.schedule)
    return rows + _rows_of(_carried_on(known, last)) if last < _LAST_DAY else rows


def _rows_of(schedule: Any) -> list[Any]:
    days = schedule.index.to_numpy("datetime64[D]").astype(np.int64).tolist()
    edges = [schedule[edge].to_numpy("datetime64[ns]").astype(np.int64).tolist() for edge in _EDGES]
    rows = []
    for day, opens, pauses, resumes, closes in zip(days, *edges, strict=True):
        has_break = opens < pauses < resumes < closes
        spans = [(opens, pauses), (resumes, closes)] if has_break else [(opens, closes)]
        rows += [(start, end, day, closes) for start, end in spans]
    return rows


def _carried_on(known: Any, last: date) -> Any:
    """A schedule after `last`: each weekday's usual local hours of late, and no holidays."""
    import pandas as pd

    recent = known.schedule.loc[str(last - timedelta(weeks=_RECENT_WEEKS)) :]
    hours = pd.DataFrame(
        {e: recent[e].dt.tz_convert(known.tz).dt.tz_localize(None) - recent.index for e in _EDGES}
    )
    by_weekday = hours.groupby(recent.index.day_of_week)
    weekly = by_weekday.quantile(0.5, interpolation="lower")[by_weekday.size() > _RECENT_WEEKS / 2]
    days = pd.date_range(last + timedelta(days=1), _LAST_DAY)
    days = days[days.day_of_week.isin(weekly.index)]
    local = {edge: days + weekly.loc[days.day_of_week, edge].to_numpy() for edge in _EDGES}
    return pd.DataFrame(
        {
            edge: times.tz_localize(known.tz, ambiguous=False, nonexistent="shift_forward")
            for edge, times in local.items()
        },
        index=days,
    )


def _bounds(calendar: Any) -> tuple[date, date]:
    earliest, latest = calendar.bound_min(), calendar.bound_max()
    first = max(_FIRST_DAY, earliest.date()) if earliest else _FIRST_DAY
    return first, min(_LAST_DAY, latest.date()) if latest else _LAST_DAY


@cache
def _exchange_calendar(name: str) -> Any:
    """Its class. A name may be in any letter case."""
    import exchange_calendars  # brings pandas, which a round-the-clock market need not wait for

    names = {each.upper(): each for each in exchange_calendars.get_calendar_names()}
    if name.upper() not in names:
        raise InputError(
            f"unknown calendar {name!r}: use {ROUND_THE_CLOCK} or an exchange code, such as XNYS"
        )
    return type(exchange_calendars.get_calendar(names[name.upper()]))
