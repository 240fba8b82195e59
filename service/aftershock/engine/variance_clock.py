"""Accumulated variance on the five-second grid, at three resolutions."""

import math
from typing import NamedTuple

import msgspec

from aftershock.engine.kernel.grid import STEP_NS
from aftershock.engine.kernel.output import Bar

LONGEST_WINDOW = 120  # steps
_MINUTE, _HOUR = 12, 720
_OPENED_SPREAD_SHARE = 0.4
_CLIP_IN_THRESHOLDS = 4
# The price is followed with this much slack, which takes out flicker and bounce.
_QUOTE_SLACK_IN_SPREADS, _TRADE_SLACK_IN_THRESHOLDS = 0.17, 0.4


class Mark(NamedTuple):
    """Sums up to one step, of squared returns and of their squares."""

    step: int = 0
    variance: float = 0.0
    fourth: float = 0.0


class VarianceClock(msgspec.Struct):
    """Steps count trading time only: a gap takes none."""

    price: float = 0.0
    last_ns: int = 0
    widest_spread: float = 0.0  # of the usual spreads, fading over some hours
    steps: list[Mark] = msgspec.field(default_factory=lambda: [Mark()])
    minutes: list[Mark] = msgspec.field(default_factory=lambda: [Mark()])  # 70 of them
    hours: list[Mark] = msgspec.field(default_factory=lambda: [Mark()])  # a day of them

    def is_outdated_by(self, bar: Bar) -> bool:
        """After a long gap, or once a thin market opens in earnest, the past is no baseline."""
        if bar.starts_session(self.last_ns):
            return True
        return bar.usual_spread < _OPENED_SPREAD_SHARE * self.widest_spread

    def add(self, bar: Bar) -> tuple[int, float]:
        """Returns the steps that passed, and the variance that they brought."""
        elapsed = max((bar.ts_ns - self.last_ns) // STEP_NS, 1)
        if bar.after_gap or not self.price:
            self.price, elapsed = bar.price, 1
        slack = (
            _QUOTE_SLACK_IN_SPREADS * bar.usual_spread or _TRADE_SLACK_IN_THRESHOLDS * bar.threshold
        )
        if bar.spread > 2 * bar.usual_spread:
            slack = max(slack, (bar.spread - bar.usual_spread) / 2)
        followed = min(max(self.price, bar.price - slack), bar.price + slack)
        clip = _CLIP_IN_THRESHOLDS * bar.threshold * math.sqrt(max(elapsed / 4, 1))
        square = (min(abs(followed - self.price), clip) / bar.price) ** 2
        self.price, self.last_ns = followed, bar.ts_ns
        self.widest_spread = max(bar.usual_spread, self.widest_spread * (1 - 0.5 / _HOUR))
        step, variance, fourth = self.steps[-1]
        for idle in range(1, elapsed):
            self._mark(Mark(step + idle, variance, fourth))
        self._mark(Mark(step + elapsed, variance + square, fourth + square**2))
        return elapsed, square

    def _mark(self, mark: Mark) -> None:
        self.steps.append(mark)
        del self.steps[: -LONGEST_WINDOW - 1]
        if mark.step % _MINUTE == 0:
            self.minutes.append(mark)
            del self.minutes[: -(_HOUR + LONGEST_WINDOW) // _MINUTE - 1]
        if mark.step % _HOUR == 0:
            self.hours = [*self.hours[-24:], mark]


def rate(start: Mark, end: Mark) -> float:
    """Variance per step."""
    return (end.variance - start.variance) / (end.step - start.step)
