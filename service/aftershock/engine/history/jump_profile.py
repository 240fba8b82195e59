"""The usual rate of exceedances at each hour of the day and of the week."""

from itertools import repeat
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.history.comparable_days import (
    CLOCKS,
    DAYS_KEPT,
    clock_shifts,
    comparable,
    days_before,
)
from aftershock.engine.history.returns import Returns, count_found
from aftershock.engine.history.rings import latest
from aftershock.engine.kernel.observations import Bar
from aftershock.engine.kernel.records import Record, Ring, Table, cold, compiled
from aftershock.model.times import SECOND
from aftershock.stats.arrays import Floats, Integers

_HOUR_NS = 3_600 * SECOND
_HOURS = 24
_DAYS = DAYS_KEPT + 2  # the tests look at today and yesterday, and each needs its two weeks
_FEWEST_DAYS = 3
_PRIOR_JUMPS = 2  # at the mean rate. They are added to each hour, since its own are few


class DayCounts(Record):
    """One day's steps and exceedances, by the hour.

    Hours count back from the day's close, so that they follow an exchange's DST.
    """

    number: int
    steps: Annotated[NDArray[np.int32], _HOURS]
    jumps: Annotated[NDArray[np.int32], _HOURS]


class JumpProfile(Record):
    days_added: int
    days: Annotated[Table[DayCounts], Ring(_DAYS, "days_added")]  # the latest is today


@compiled
def add_to_jump_profile(profile: JumpProfile, returns: Returns, bar: Bar, steps: int) -> None:
    if not profile.days_added or profile.days[(profile.days_added - 1) % _DAYS].number != bar.day:
        _begin_day(profile, bar.day)
    today = profile.days[(profile.days_added - 1) % _DAYS]
    hour = max(bar.day_close_ns - bar.ts_ns, 0) // _HOUR_NS % _HOURS
    today.steps[hour] += steps
    if returns.has_found:
        today.jumps[hour] += count_found(returns)


@cold
def _begin_day(profile: JumpProfile, number: int) -> None:
    today = profile.days[profile.days_added % _DAYS]
    profile.days_added += 1
    today.number = number
    for hour in range(_HOURS):
        today.steps[hour] = today.jumps[hour] = 0


class _Count(NamedTuple):
    number: int  # of the day
    steps: int
    jumps: int


class UsualJumps:
    """A reader of a symbol's profile, which keeps its results until the day changes."""

    def __init__(self) -> None:
        self._days_added = 0
        self._rates: dict[int, Floats] = {}  # by day

    def shares(
        self, profile: JumpProfile, calendar: str, now: int, first: int, splits: Integers, last: int
    ) -> Floats:
        """Of the jumps usual from step `first` to `last`, the share that comes after each split.

        There is a row for each clock that the pattern may follow, and none without a profile.
        """
        if profile.days_added != self._days_added:
            self._days_added, self._rates = profile.days_added, {}
        days = latest(profile.days, profile.days_added)
        lengths, rates = [], []  # of each hour, going back from the step `now`
        for day in reversed(days):
            if day.number not in self._rates:
                past = days_before(days[-1].number, days)
                self._rates[day.number] = _usual_rates(day.number, past, calendar)
            lengths += day.steps[:]
            rates.append(self._rates[day.number])
            if sum(lengths) >= now - first:
                break
        if not rates or sum(lengths) < now - first or np.isnan(rates).any():
            return np.empty((0, len(splits)))
        ages = np.cumsum([0, *lengths])
        asked = now - np.concatenate([[first, last], splits])
        by_hour = np.concatenate([np.zeros((CLOCKS, 1)), *rates], axis=1) * [0, *lengths]
        expected = by_hour.cumsum(axis=1)
        since = np.array([np.interp(asked, ages, each) for each in expected])
        return np.asarray((since[:, 2:] - since[:, 1:2]) / (since[:, :1] - since[:, 1:2]))


def _usual_rates(day: int, past: list[DayCounts], calendar: str) -> Floats:
    """Jumps per step, by clock and hour. NaN until there are enough past days, and a jump."""
    jumps, steps = sum(sum(e.jumps) for e in past), sum(sum(e.steps) for e in past)
    if len(past) < _FEWEST_DAYS or not (jumps and steps):
        return np.full((CLOCKS, _HOURS), np.nan)
    by_clock = list(zip(*(clock_shifts(day, e.number, calendar) for e in past), strict=True))
    by_day = [[*map(_Count, repeat(e.number), e.steps[:], e.jumps[:])] for e in past]
    rates = {
        shifts: [
            _usual_rate(day, _counts(by_day, shifts, hour), jumps / steps, calendar)
            for hour in range(_HOURS)
        ]
        for shifts in set(by_clock)
    }
    return np.array([rates[shifts] for shifts in by_clock])


def _counts(by_day: list[list[_Count]], shifts: tuple[int, ...], hour: int) -> list[_Count]:
    """Of the days that traded in that hour."""
    counts = [day[(hour - shift) % _HOURS] for day, shift in zip(by_day, shifts, strict=True)]
    return [count for count in counts if count.steps]


def _usual_rate(day: int, counts: list[_Count], mean_rate: float, calendar: str) -> float:
    recent, weekly = comparable(day, counts, calendar)
    rate = _pooled_rate(recent, mean_rate) if len(recent) > 1 else mean_rate
    return max(rate, _pooled_rate(weekly, mean_rate)) if weekly else rate


def _pooled_rate(counts: list[_Count], mean_rate: float) -> float:
    """The busiest day counts only as much as the next, so that one day's news is left out."""
    highest = sorted(each.jumps / each.steps for each in counts)[-2]
    jumps = sum(min(each.jumps, highest * each.steps) for each in counts)
    return (jumps + _PRIOR_JUMPS) / (sum(each.steps for each in counts) + _PRIOR_JUMPS / mean_rate)
