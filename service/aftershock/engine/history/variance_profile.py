"""The usual variance at each time of the day and of the week, from the last two weeks."""

import math
from collections.abc import Iterator
from itertools import filterfalse
from statistics import fmean, median, median_low
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.history.comparable_days import (
    DAYS_KEPT,
    clock_shifts,
    comparable,
    days_before,
)
from aftershock.engine.history.rings import latest
from aftershock.engine.kernel.observations import Bar
from aftershock.engine.kernel.records import Record, Ring, Table, cold, compiled, shared
from aftershock.model.times import SECOND

_BIN_NS = 300 * SECOND
_BINS = 288
_BINS_AN_HOUR = 12
_NEARBY_BINS = 3
_CLEAR_RISE, _OPENING_RISE, _OPENING_MARGIN = 1.5, 3.0, 2.0
_MOST_SCALED = 4.0  # a rise on a calm day says little about a day far wilder than this


class Bin(Record):
    """The variance in one part of a day, and how many steps it came from."""

    steps: int
    variance: float


class PastDay(Record):
    number: int
    rates: Annotated[NDArray[np.float32], _BINS]  # variance per step; NaN without trading


class DayProfile(Record):
    """A symbol's variance by time of day, for today and for past days.

    Bins count back from the day's close, so that they follow an exchange's DST.
    """

    day: int
    days_added: int
    today: Annotated[Table[Bin], _BINS]
    past: Annotated[Table[PastDay], Ring(DAYS_KEPT, "days_added")]


def expected_rate(
    profile: DayProfile, calendar: str, to_close_ns: int, window_ns: int, hour_before: float
) -> float:
    """What the window usually brings after such an hour. The median forgets one day's news."""
    last, first = _bin(to_close_ns), _bin(to_close_ns + window_ns - 1)
    first += _BINS * (first < last)

    def windows(day: PastDay) -> Iterator[range]:
        """After a clock change, the pattern may have moved by that hour or not."""
        for hours in set(clock_shifts(profile.day, day.number, calendar)):
            bins = range(last - hours * _BINS_AN_HOUR, first + 1 - hours * _BINS_AN_HOUR)
            if _rates(day, bins):
                yield bins

    def expected_from(day: PastDay) -> float:
        return max(_expected_from(day, bins, hour_before) for bins in windows(day))

    past = days_before(profile.day, latest(profile.past, profile.days_added))
    groups = comparable(profile.day, (day for day in past if any(windows(day))), calendar)
    usual = (median_low(map(expected_from, days)) for days in groups if days)
    return max(usual, default=hour_before)


def _expected_from(day: PastDay, bins: range, hour_before: float) -> float:
    then = fmean(_rates(day, bins))
    # A market wakes a little earlier or later each day, and one bin's rate is noisy.
    nearby = fmean(_rates(day, range(bins.start - _NEARBY_BINS, bins.stop + _NEARBY_BINS)))
    before = median(_rates(day, range(bins.stop, bins.stop + _BINS_AN_HOUR)) or [0])
    usual, expected = max(then, nearby), hour_before
    if before and usual > _CLEAR_RISE * before:
        expected = max(expected, usual * min(hour_before / before, _MOST_SCALED))
    # At an open, the hour before is too thin to scale from, and opens differ by the day.
    return max(expected, _OPENING_MARGIN * then) if then > _OPENING_RISE * before else expected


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
    day = profile.past[profile.days_added % DAYS_KEPT]
    profile.days_added += 1
    day.number = profile.day
    for index in range(_BINS):
        each = profile.today[index]
        day.rates[index] = each.variance / each.steps if each.steps else math.nan
        each.steps, each.variance = 0, 0.0


@shared
def _bin(to_close_ns: int) -> int:
    return max(to_close_ns, 0) // _BIN_NS % _BINS


def _rates(day: PastDay, bins: range) -> list[float]:
    start = bins.start % _BINS
    rates = [*day.rates[start : start + len(bins)]]
    if len(rates) < len(bins):
        rates += [*day.rates[: len(bins) - len(rates)]]
    return [*filterfalse(math.isnan, rates)]
