"""A symbol's volatility by time of day, from its last few days."""

import math
from statistics import fmean, median, median_low
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.history.rings import latest
from aftershock.engine.kernel.observations import Bar
from aftershock.engine.kernel.records import Record, Table, cold, compiled, shared
from aftershock.model.times import SECOND

_BIN_NS = 300 * SECOND
_BINS = 288
_BINS_AN_HOUR = 12
_DAYS_KEPT = 5
_CLEAR_RISE, _OPENING_RISE, _OPENING_MARGIN = 1.5, 3.0, 2.0


class Bin(Record):
    steps: int
    variance: float


class PastDay(Record):
    rates: Annotated[NDArray[np.float32], _BINS]  # variance per step; NaN without trading


class DayProfile(Record):
    """Bins count back from the day's close, so that they follow DST and early closes."""

    day: int
    days_added: int
    today: Annotated[Table[Bin], _BINS]
    past: Annotated[Table[PastDay], _DAYS_KEPT]


def expected_rate(
    profile: DayProfile, to_close_ns: int, window_ns: int, hour_before: float
) -> float:
    """What the window usually brings after such an hour. The median forgets one day's news."""
    last, first = _bin(to_close_ns), _bin(to_close_ns + window_ns - 1)
    first += _BINS * (first < last)
    expected = []
    for day in latest(profile.past, profile.days_added):
        if not (window := _rates(day, range(last, first + 1))):
            continue
        hour = _rates(day, range(first + 1, first + 1 + _BINS_AN_HOUR))
        then, before = fmean(window), median(hour or [0])
        rise = then / before if before else math.inf
        scaled = hour_before * rise if before and rise > _CLEAR_RISE else hour_before
        # At an open, the hour before is too thin to scale from, and opens differ by the day.
        expected.append(max(scaled, _OPENING_MARGIN * then) if rise > _OPENING_RISE else scaled)
    return median_low(expected) if expected else hour_before


@compiled
def add_to_profile(profile: DayProfile, bar: Bar, steps: int, variance: float) -> None:
    if bar.day != profile.day:
        if profile.day:
            _file_today(profile)
        profile.day = bar.day
    current = profile.today[_bin(bar.day_close_ns - bar.ts_ns)]
    current.steps += steps
    current.variance += variance


@cold
def _file_today(profile: DayProfile) -> None:
    day = profile.past[profile.days_added % _DAYS_KEPT]
    profile.days_added += 1
    for index in range(_BINS):
        each = profile.today[index]
        day.rates[index] = each.variance / each.steps if each.steps else math.nan
        each.steps, each.variance = 0, 0.0


@shared
def _bin(to_close_ns: int) -> int:
    return max(to_close_ns, 0) // _BIN_NS % _BINS


def _rates(day: PastDay, bins: range) -> list[float]:
    rates = (day.rates[index % _BINS] for index in bins)
    return [rate for rate in rates if not math.isnan(rate)]
