"""Finding more symbols that move together than chance gives on a market of that width.

If symbols are independent, the number that alert within a short window is Poisson. A wave is a
window with so many that a day of such windows would hold one less than once in fifty days.
"""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter

from scipy import special

from aftershock.engine.market.incidents.members import SHARP_KINDS, Member
from aftershock.model.times import DAY, SECOND

# Jumps on one release come within a second or two. A burst's start is known only to a minute or so.
_WINDOWS_NS = (2 * SECOND, 20 * SECOND, 180 * SECOND)
_LEVEL = 0.02 / len(_WINDOWS_NS)
_LEAST_RATE = 2 / (23_400 * SECOND)  # of a symbol's alerts; more than most real ones have
_PAST_NS = 1_800 * SECOND  # over which the market's own rate is measured
_FEW_BY_CHANCE = 0.5
_ts_of = attrgetter("ts_ns")


class Moves:
    """The market's recent moves, in time order."""

    def __init__(self, members: Iterable[Member]) -> None:
        self._moves = sorted(members, key=_ts_of)

    def add(self, member: Member) -> None:
        insort(self._moves, member, key=_ts_of)

    def waves(self, times_ns: Sequence[int], width: int) -> Iterator[list[Member]]:
        """Those near the times of new moves. Each must be marked before the next is asked for."""
        for window_ns in _WINDOWS_NS:
            for first_ns, last_ns in _spans(sorted(times_ns), window_ns):
                near = self._between(first_ns - window_ns, last_ns + window_ns)
                if window_ns == _WINDOWS_NS[0]:
                    near = [move for move in near if move.kind in SHARP_KINDS]
                if len(near) > 1:
                    yield from self._waves_among(near, window_ns, width)

    def _waves_among(
        self, near: list[Member], window_ns: int, width: int
    ) -> Iterator[list[Member]]:
        # The symbols of a sharper wave say nothing of the others. But where chance gives hardly
        # any, the few that moved soon after them moved with them.
        in_waves = {move.symbol for move in near if move.in_wave and move.kind in SHARP_KINDS}
        is_narrow = _LEAST_RATE * width * window_ns <= _FEW_BY_CHANCE
        if window_ns > _WINDOWS_NS[0] and not is_narrow:
            near = [move for move in near if move.symbol not in in_waves]
        wave: list[Member] = []
        symbols, first, taken = Counter[str](), 0, 0
        fewest = _fewest(round(_LEAST_RATE * width * window_ns, 6), window_ns)
        for last, move in enumerate(near):
            symbols[move.symbol] += 1
            while near[first].ts_ns < move.ts_ns - window_ns:
                symbols[near[first].symbol] -= 1
                if not symbols[near[first].symbol]:
                    del symbols[near[first].symbol]
                first += 1
            is_under_way = bool(wave) and first < taken
            if len(symbols) < fewest:
                continue
            if not is_under_way:
                if len(symbols) < self._fewest_now(near[first].ts_ns, window_ns, width):
                    continue
                if wave:
                    yield wave
                wave = []
            wave += near[max(first, taken) : last + 1]
            taken = last + 1
        if wave:
            yield wave

    def _fewest_now(self, start_ns: int, window_ns: int, width: int) -> int:
        """At the market's present pace, leaving out the waves that it has had."""
        past = self._between(start_ns - _PAST_NS, start_ns - 1)
        symbols = {move.symbol for move in past if not move.in_wave}
        rate = max(_LEAST_RATE * width, len(symbols) / _PAST_NS)
        return _fewest(round(rate * window_ns, 6), window_ns)

    def _between(self, first_ns: int, last_ns: int) -> list[Member]:
        first = bisect_left(self._moves, first_ns, key=_ts_of)
        return self._moves[first : bisect_right(self._moves, last_ns, first, key=_ts_of)]


@lru_cache(1_000)
def _fewest(expected: float, window_ns: int) -> int:
    """A sliding window gets a new chance with each alert, if that has enough others before it."""
    chances = expected * DAY / window_ns
    symbols = max(2, int(expected))
    while chances * special.pdtrc(symbols - 2, expected) > _LEVEL:
        symbols += 1
    return symbols


def _spans(times_ns: Sequence[int], apart_ns: int) -> list[list[int]]:
    spans: list[list[int]] = []
    for ts_ns in times_ns:
        if spans and ts_ns - spans[-1][1] <= 2 * apart_ns:
            spans[-1][1] = ts_ns
        else:
            spans.append([ts_ns, ts_ns])
    return spans
