"""Breaks in the jump regime, online."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import numpy as np
from scipy import special

from aftershock.alerts import Alert, Kind
from aftershock.engine.detectors.base import Detector
from aftershock.engine.exceedances import HORIZON, Exceedance, apart, per_hour
from aftershock.engine.kernel.grid import STEP_S
from aftershock.engine.kernel.output import Bar
from aftershock.stats.arrays import Floats
from aftershock.stats.levels import critical_value, family_p_value
from aftershock.times import format_time

_LOOK_EVERY = 60  # steps; a fall in the rate brings no jump to prompt a look
_SHORTEST_BEFORE, _SHORTEST_AFTER = 360, 120
_ONE_MOVE_STEPS = 6
_FEWEST_JUMPS = 10
_FEWEST_EXPECTED = 20  # a day; between rare jumps, the passing of time makes new peaks too
_LOOKS_PER_JUMP = 8  # four tails, each of which may rise or fall
_WANDER = 0.12  # of a real market's log jump rate, within one regime


class Tail(NamedTuple):
    sign: int  # 0 takes both
    multiple: float  # of the threshold

    def relative(self, jump: Exceedance) -> bool:
        return self.sign * jump.log_return >= 0 and jump.multiple >= self.multiple

    def absolute(self, jump: Exceedance, threshold: float) -> bool:
        return self.sign * jump.log_return >= 0 and abs(jump.log_return) > self.multiple * threshold


_TAILS = {"all": Tail(0, 1), "up": Tail(1, 1), "down": Tail(-1, 1), "large": Tail(0, 2)}


class Change(NamedTuple):
    statistic: float
    step: int  # the last one of the old regime
    ts_ns: int
    tail: str


class BreakState(msgspec.Struct):
    regime_from: int = 0
    looked_step: int = 0


class JumpBreakDetector(Detector):
    """Alerts when the rate of jumps has changed for good, in either direction.

    Bücher, Hoffmann, Vetter and Dette compare the empirical tail integral before and after each
    possible change point. Their statistic is weakest for a change near the end of the sample, which
    is where a live one always is, so this scans the likelihood ratio of the same two rates:

        Z = sqrt(2 (a log(a / E a) + b log(b / E b)))      for a jumps after and b before

    Z can reach a new peak only about once a jump, so `break_alpha` is shared among a day's expected
    jumps, whatever the number of looks. Volatility moves the count of jumps above a relative size
    one way and above a fixed size the other, so a change must show in both. Monitoring restarts
    from the estimated change.
    """

    kind = Kind.JUMP_BREAK
    state_type = BreakState
    state: BreakState

    def on_bar(self, bar: Bar) -> Iterator[Alert]:
        exceedances, state = self.context.exceedances, self.state
        last = exceedances.judged_step
        if not exceedances.fresh and last < state.looked_step + _LOOK_EVERY:
            return
        state.looked_step = last
        first = max(state.regime_from, exceedances.complete_from, last - HORIZON)
        jumps = apart(exceedances.between(first, last), _ONE_MOVE_STEPS)
        if len(jumps) < _FEWEST_JUMPS:
            return
        expected = max(len(jumps) * self.context.day_steps / (last - first), _FEWEST_EXPECTED)
        looks = _LOOKS_PER_JUMP * expected
        threshold = critical_value(self.settings.break_alpha, looks)
        changes = (self._change(jumps, tail, first, last, threshold) for tail in _TAILS)
        if change := max(filter(None, changes), default=None):
            state.regime_from = change.step
            sides = {"before": (first, change.step), "after": (change.step, last)}
            tails = {name: _tail(jumps, *span) for name, span in sides.items()}
            yield self.alert(
                change.ts_ns,
                bar.ts_ns,
                statistic=change.statistic,
                threshold=threshold,
                p_value=family_p_value(change.statistic, looks),
                summary=_sentence(self.symbol, change.tail, tails),
                evidence=tails
                | {"change_ts": format_time(change.ts_ns), "tail": change.tail}
                | {"alpha": self.settings.break_alpha},
            )

    def _change(
        self, jumps: list[Exceedance], tail: str, first: int, last: int, threshold: float
    ) -> Change | None:
        own = [each for each in jumps if _TAILS[tail].relative(each)]
        steps = np.array([each.step for each in own])
        # The ratio peaks just before a jump for a rise, and just after one for a fall.
        splits = np.concatenate([steps - 1, steps])
        allowed = (splits >= first + _SHORTEST_BEFORE) & (splits <= last - _SHORTEST_AFTER)
        if not allowed.any():
            return None
        statistics = _signed_root(steps, splits, first, last) * allowed
        best = int(np.abs(statistics).argmax())
        if abs(statistics[best]) <= threshold:
            return None
        split = int(splits[best])
        visible = self.context.exceedances.visible_size(first, split, last)
        plain = np.array([each.step for each in jumps if _TAILS[tail].absolute(each, visible)])
        (confirmed,) = _signed_root(plain, np.array([split]), first, last)
        statistic = float(min(abs(statistics[best]), confirmed * np.sign(statistics[best])))
        if statistic <= threshold:
            return None
        return Change(statistic, split, own[best % len(own)].ts_ns, tail)


def _signed_root(steps: np.ndarray, splits: np.ndarray, first: int, last: int) -> Floats:
    before = np.searchsorted(steps, splits, side="right")
    after = len(steps) - before
    expected_after = len(steps) * (last - splits) / (last - first)
    divergence = special.rel_entr(after, expected_after)
    divergence += special.rel_entr(before, len(steps) - expected_after)
    variance = expected_after * (splits - first) / (last - first)
    roots = np.sqrt(2 * np.clip(divergence, 0, 1e6) / (1 + _WANDER**2 * variance))
    return np.asarray(np.copysign(roots, after - expected_after))


def _tail(jumps: list[Exceedance], after_step: int, last_step: int) -> dict[str, Any]:
    own = [each for each in jumps if after_step < each.step <= last_step]
    steps = last_step - after_step
    rates = {name: per_hour(sum(map(tail.relative, own)), steps) for name, tail in _TAILS.items()}
    mean_bp = round(1e4 * math.fsum(abs(e.log_return) for e in own) / len(own), 2) if own else None
    return {"duration_s": steps * STEP_S, "count": len(own), "per_hour": rates, "mean_bp": mean_bp}


def _sentence(symbol: str, tail: str, tails: dict[str, Any]) -> str:
    before, after = (tails[side]["per_hour"][tail] for side in ("before", "after"))
    which = {"all": "", "up": "upward ", "down": "downward ", "large": "large "}[tail]
    verb = "rose" if after > before else "fell"
    return f"{symbol} changed regime: {which}jumps {verb} from {before:.1f} to {after:.1f} an hour"
