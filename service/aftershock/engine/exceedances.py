"""Grid returns too large for their local volatility: the jumps whose intensity is watched."""

import math
from bisect import bisect_right
from typing import NamedTuple

import msgspec
import numpy as np

from aftershock.engine.kernel.grid import STEP_NS, STEP_S
from aftershock.engine.kernel.output import Bar, spread_widening

NEIGHBOURS = 12  # steps on each side of a return, and so the delay before it is judged
STEPS_AN_HOUR = 3_600 // STEP_S
HORIZON = 24 * STEPS_AN_HOUR
_SIGMAS = 4.0
_MEMORY = 120
_SETTLING_STEPS = 36
_BLOCK = 60
_MOST_KEPT = 1_000
_DROPPED = 2  # a side's largest returns, which may be jumps themselves
_TRIMMED_VARIANCE = 0.6  # roughly what dropping them leaves of a normal variance


class Exceedance(NamedTuple):
    step: int
    ts_ns: int
    log_return: float
    multiple: float  # of its threshold


class Exceedances(msgspec.Struct):
    """Steps count trading time only, so windows reach across a night but no return does."""

    step: int = 0
    found: list[Exceedance] = []
    fresh: int = 0  # how many of them the last bar added
    complete_from: int = 0  # none since this step has been forgotten
    thresholds: list[float] = []  # the highest in each block of steps; the last is the current one
    variance: float = 0.0
    learnt: int = 0
    squares: list[float] = []  # per step, of the latest returns
    candidates: list[Exceedance] = []
    last_ns: int = 0
    last_spread: float = 0.0

    @property
    def judged_step(self) -> int:
        return max(self.step - NEIGHBOURS, 0)

    def add(self, bar: Bar) -> None:
        self.fresh = 0
        if bar.starts_session(self.last_ns):
            self.learnt = 0
        elapsed = max((bar.ts_ns - self.last_ns) // STEP_NS, 1)
        if bar.threshold and not bar.after_gap:
            self._add_return(bar, elapsed)
        self.last_ns, self.last_spread = bar.ts_ns, bar.spread

    def step_at(self, ts_ns: int) -> int:
        """The step of a time in or just before the bar that is still open."""
        return self.step + (ts_ns - self.last_ns) // STEP_NS + 1

    def between(self, after_step: int, last_step: int) -> list[Exceedance]:
        first, end = (
            bisect_right(self.found, s, key=lambda e: e.step) for s in (after_step, last_step)
        )
        return self.found[first:end]

    def visible_size(self, after_step: int, split: int, last_step: int) -> float:
        """A return that would have counted nearly throughout both sides of `split`.

        Below it, a change in the count may only be a change in the volatility that hides jumps.
        """
        offset = len(self.thresholds) - 1 - self.step // _BLOCK
        first, middle, last = (max(s // _BLOCK + offset, 0) for s in (after_step, split, last_step))
        sides = (self.thresholds[first : middle + 1], self.thresholds[middle : last + 1])
        return max(float(np.quantile(side, 0.7)) for side in sides)

    def _add_return(self, bar: Bar, elapsed: int) -> None:
        widening = spread_widening(self.last_spread, bar.spread, bar.usual_spread)
        size = max(abs(bar.price - bar.first_price) - widening, 0) / bar.first_price
        floor = bar.threshold / bar.price
        threshold = max(_SIGMAS * math.sqrt(self.variance * elapsed), floor)
        if self.learnt >= _SETTLING_STEPS:
            self._advance(elapsed, max(_SIGMAS * math.sqrt(self.variance), floor))
            if size > threshold:
                signed = math.copysign(size, bar.price - bar.first_price)
                self.candidates.append(Exceedance(self.step, bar.ts_ns, signed, size / threshold))
        self.squares += [size**2 / elapsed] * min(elapsed, NEIGHBOURS)
        while self.candidates and self.candidates[0].step <= self.judged_step:
            self._judge(self.candidates.pop(0))
        del self.squares[: -3 * NEIGHBOURS]
        clipped = min(size, threshold) if self.learnt >= NEIGHBOURS else size
        self.learnt += elapsed
        weight = min(elapsed / min(self.learnt, _MEMORY), 1)
        self.variance += (clipped**2 / elapsed - self.variance) * weight

    def _advance(self, elapsed: int, threshold: float) -> None:
        new_blocks = (self.step + elapsed) // _BLOCK - self.step // _BLOCK
        if new_blocks or not self.thresholds:
            self.thresholds += [threshold] * max(new_blocks, 1)
            del self.thresholds[: -HORIZON // _BLOCK - 1]
        self.thresholds[-1] = max(self.thresholds[-1], threshold)
        self.step += elapsed

    def _judge(self, candidate: Exceedance) -> None:
        """A trailing estimate lags at the start of a burst, so the minute after has a say too."""
        index = len(self.squares) - 1 - min(self.step - candidate.step, 2 * NEIGHBOURS - 1)
        before = self.squares[max(index - NEIGHBOURS, 0) : index]
        after = self.squares[index + 1 : index + 1 + NEIGHBOURS]
        local = max(sum(sorted(side)[:-_DROPPED]) for side in (before, after))
        threshold = _SIGMAS * math.sqrt(local / (NEIGHBOURS - _DROPPED) / _TRIMMED_VARIANCE)
        size = abs(candidate.log_return)
        if size <= threshold:
            return
        multiple = min(candidate.multiple, size / threshold) if threshold else candidate.multiple
        self.found.append(candidate._replace(multiple=multiple))
        self.fresh += 1
        while len(self.found) > _MOST_KEPT or self.found[0].step < self.step - HORIZON:
            self.complete_from = self.found.pop(0).step


def per_hour(count: int, steps: int) -> float:
    return round(count * STEPS_AN_HOUR / steps, 3)


def apart(exceedances: list[Exceedance], steps: int) -> list[Exceedance]:
    """Leave out each one within `steps` of the last one kept: a move in pieces is one jump."""
    kept: list[Exceedance] = []
    for each in exceedances:
        if not kept or each.step - kept[-1].step > steps:
            kept.append(each)
    return kept
