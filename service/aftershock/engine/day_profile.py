"""A symbol's volatility by time of day, from its last few days."""

import math
from array import array
from statistics import fmean, median, median_low

import msgspec

from aftershock.times import SECOND

_BIN_NS = 300 * SECOND
_BINS = 288
_BINS_AN_HOUR = 12
_DAYS_KEPT = 5
_CLEAR_RISE, _OPENING_RISE, _OPENING_MARGIN = 1.5, 3.0, 2.0


class DayProfile(msgspec.Struct):
    """Bins count back from the day's close, so that they follow DST and early closes."""

    day: int = 0
    today: dict[int, tuple[int, float]] = {}  # steps and variance, by bin
    past: list[bytes] = []  # variance per step, as 32-bit floats; NaN where there was no trading

    def add(self, day: int, to_close_ns: int, steps: int, variance: float) -> None:
        if day != self.day:
            self._file_today()
            self.day = day
        so_far = self.today.get(index := _bin(to_close_ns), (0, 0.0))
        self.today[index] = (so_far[0] + steps, so_far[1] + variance)

    def expected_rate(self, to_close_ns: int, window_ns: int, hour_before: float) -> float:
        """What the window usually brings after such an hour. The median forgets one day's news."""
        last, first = _bin(to_close_ns), _bin(to_close_ns + window_ns - 1)
        first += _BINS * (first < last)
        expected = []
        for day in (array("f", packed) for packed in self.past):
            if not (window := _rates(day, range(last, first + 1))):
                continue
            hour = _rates(day, range(first + 1, first + 1 + _BINS_AN_HOUR))
            then, before = fmean(window), median(hour or [0])
            rise = then / before if before else math.inf
            scaled = hour_before * rise if before and rise > _CLEAR_RISE else hour_before
            # At an open, the hour before is too thin to scale from, and opens differ by the day.
            expected.append(max(scaled, _OPENING_MARGIN * then) if rise > _OPENING_RISE else scaled)
        return median_low(expected) if expected else hour_before

    def _file_today(self) -> None:
        if self.today:
            rates = array("f", [math.nan]) * _BINS
            for index, (steps, variance) in self.today.items():
                rates[index] = variance / steps
            self.past = [*self.past, rates.tobytes()][-_DAYS_KEPT:]
            self.today = {}


def _bin(to_close_ns: int) -> int:
    return max(to_close_ns, 0) // _BIN_NS % _BINS


def _rates(day: "array[float]", bins: range) -> list[float]:
    return [day[index % _BINS] for index in bins if not math.isnan(day[index % _BINS])]
