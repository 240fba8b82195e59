"""Tests for self-excitation in jumps: Boswijk, Laeven and Yang, section 4.

The tests compare spot intensities just after and just before each large jump, through

    U(H, k) = Σ g_p(|r_i| / threshold) (λ̂ after - λ̂ before)^q        (3.5), with H = H(p, q)

The factor that turns a sum of g over a window into λ̂ cancels in every test, so the sums stand in.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from aftershock.stats.arrays import Floats, Integers, NotEnoughEvidenceError
from aftershock.stats.jump_activity import INDICATOR, SMOOTH, Weighting
from aftershock.stats.levels import one_sided_critical_value, one_sided_p_value

LEVEL = 0.05
_WINDOW_FACTOR = 2  # the paper's w


class Ratio(NamedTuple):
    """The test of the null that there is self-excitation."""

    value: float  # R_n, (4.6)
    p_value: float  # (4.7)
    truncated_p_value: float  # (4.8)


@dataclass(frozen=True)
class Excitation:
    returns: Floats
    threshold: float
    beta: float
    window: int  # k_n
    triggers: Integers  # where the returns in the paper's set E are
    weighting: Weighting = INDICATOR
    p: Literal[0, 6] = 0
    sign: int = 0  # of the jumps whose intensity is measured; 0 takes both

    def functional(self, q: int) -> float:
        """U(H(p, q), k), in sums of g."""
        weights, before, after = self._windows
        return float(weights @ (after - before) ** q)

    def statistic(self) -> float:
        """t_n, (4.2), for H(p, 1). Large for self-excitation (4.3), very negative against (4.5)."""
        return self.functional(1) / math.sqrt(self._variance(1))

    def overlap_statistic(self) -> float:
        """t_n with a variance that counts once a return lying in several triggers' windows."""
        weights, _, _ = self._windows
        steps = np.zeros(len(self.returns) + 1)
        for offset, sign in ((-self.window, -1), (0, 1), (1, 1), (self.window + 1, -1)):
            np.add.at(steps, self.usable + offset, sign * weights)
        terms = np.cumsum(steps)[:-1] * self._g
        terms[self.usable] = 0  # two triggers in each other's windows cancel in U
        return self.functional(1) / math.sqrt(_positive(float(terms @ terms)))

    def simulated_p_value(self, rng: np.random.Generator, draws: int = 2_000) -> float:
        """The critical region (4.4) for H(p, 2), which also rejects for self-dampening."""
        weights, before, after = self._windows
        variances = self._dispersion * weights * (before + after)
        _positive(float(variances.sum()))
        simulated = sum(variance * rng.standard_normal(draws) ** 2 for variance in variances)
        return float(1 + np.sum(simulated >= self.functional(2))) / (draws + 1)

    def ratio(self, same_triggers: bool = True) -> Ratio:
        """R_n for H(p, 2).

        As (3.5) is printed, a trigger near either end counts for the short window but not for the
        long one, which alone can make R_n -1. `same_triggers` leaves it out of both.
        """
        long = replace(self, window=_WINDOW_FACTOR * self.window)
        short = replace(self, triggers=long.usable) if same_triggers else self
        has_long = same_triggers or len(long.usable)
        long_value = long.functional(2) / _WINDOW_FACTOR**2 if has_long else 0.0
        short_value = _positive(short.functional(2))
        ratio = long_value / short_value - 1
        variance = (1 - 1 / _WINDOW_FACTOR) * short._variance(2) / short_value**2
        # The paper asks only that the cap v_n vanish slowly; this is our choice.
        capped = min(variance, self.window**-0.125 / one_sided_critical_value(LEVEL / 2))
        p_values = (2 * one_sided_p_value(abs(ratio) / math.sqrt(v)) for v in (variance, capped))
        return Ratio(ratio, *p_values)

    @cached_property
    def _g(self) -> Floats:
        sizes = np.maximum(self.sign * self.returns, 0) if self.sign else np.abs(self.returns)
        return self.weighting.g(sizes / self.threshold)

    @cached_property
    def usable(self) -> Integers:
        """The triggers that exceed the threshold and have a full window on both sides."""
        rows = self.triggers[np.abs(self.returns[self.triggers]) > self.threshold]
        return rows[(rows >= self.window) & (rows < len(self.returns) - self.window)]

    @cached_property
    def _windows(self) -> tuple[Floats, Floats, Floats]:
        """Each trigger's weight, and the sums of g before and after it."""
        rows, sums = self.usable, np.concatenate([[0], np.cumsum(self._g)])
        if not len(rows):
            raise NotEnoughEvidenceError("no large enough jump has a full window on both sides")
        weights = (SMOOTH if self.p else INDICATOR).g(np.abs(self.returns[rows]) / self.threshold)
        before = sums[rows] - sums[rows - self.window]
        return weights, before, sums[rows + 1 + self.window] - sums[rows + 1]

    @property
    def _dispersion(self) -> float:
        """A sum of g has this variance for each unit of its mean."""
        return self.weighting.constant(self.beta, 2) / self.weighting.constant(self.beta, 1)

    def _variance(self, q: int) -> float:
        """U(G, k), with G as in (4.1) less its stray bracket."""
        weights, before, after = self._windows
        slopes = q * weights * (after - before) ** (q - 1)
        return _positive(self._dispersion * float(slopes**2 @ (before + after)))


def triggers_between(
    returns: Floats, smallest: float, largest: float = math.inf, sign: int = 0
) -> Integers:
    sizes = sign * returns if sign else np.abs(returns)
    return np.flatnonzero((sizes >= smallest) & (sizes < largest))


def category(statistic: float, ratio: Ratio | None) -> int:
    """Section 6: 1 both tests find self-excitation, 2 neither, 3 both reject, 4 neither rejects."""
    against = ratio is not None and ratio.truncated_p_value < LEVEL
    if one_sided_p_value(statistic) < LEVEL:
        return 3 if against else 1
    return 2 if against else 4


def two_stage(statistic: float, ratio: Ratio) -> str:
    """Remark 11: first whether the intensity moves with the jumps at all, then which way."""
    if ratio.truncated_p_value < LEVEL:
        return "no common jumps"
    dampened = one_sided_p_value(-statistic) < LEVEL
    return "self-dampening" if dampened else "self-excitation not rejected"


def _positive(value: float) -> float:
    if value < 1e-12:
        raise NotEnoughEvidenceError("the windows around the jumps hold nothing to compare")
    return value
