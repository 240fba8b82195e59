"""The activity index, spot jump intensity, and the test for self-excitation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from aftershock.stats import jump_activity
from aftershock.stats.arrays import Floats, Integers, NotEnoughEvidenceError
from aftershock.stats.jump_activity import INDICATOR, SMOOTH, truncation_threshold
from aftershock.stats.levels import one_sided_critical_value, one_sided_p_value
from aftershock.stats.self_excitation import Excitation, triggers_between
from aftershock.tests.arguments import Series, count, inside, series
from aftershock.tests.results import Result, Verdict, figure, line, points

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_BINS_A_SIDE = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ActivityIndex(Result):
    """The result of `activity_index`.

    `value` is β̂, and `jumps` counts the returns that exceed `threshold` in size.
    """

    value: float
    threshold: float
    jumps: int
    _returns: Series

    def plot(self) -> "Figure":
        """How many returns reach each size, beside a power law of this index."""
        sizes = np.sort(np.abs(self._returns.values))[::-1][: self.jumps]
        law = self.jumps * (sizes / self.threshold) ** -self.value
        drawn = figure(
            f"Activity index: {self.value:.3g}",
            "returns of at least this size",
            points("observed", sizes, np.arange(1, self.jumps + 1), size=5),
            line("power law", sizes, law),
        )
        return drawn.update_xaxes(type="log", title="size").update_yaxes(type="log")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpotIntensity(Result):
    """The result of `spot_intensity`. `values[i]` is λ̂ over the `window` returns from row i on."""

    values: Floats
    window: int
    threshold: float
    activity_index: float
    _returns: Series

    def plot(self) -> "Figure":
        """Each estimate, at the end of its window."""
        return figure(
            f"Spot jump intensity, over {self.window:,} returns",
            "intensity",
            line("intensity", self._returns.labels[self.window - 1 :], self.values),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelfExcitationResult(Verdict):
    """The result of `self_excitation_test`.

    `trigger_rows` are the large jumps that have a full window on both sides.

    `published_statistic` has the paper's variance, which is too small where those windows overlap.
    """

    published_statistic: float
    trigger_rows: Integers
    threshold: float
    _test: Excitation

    def plot(self) -> "Figure":
        """The rate of jumps before and after a trigger, averaged over the triggers."""
        window, rows = self._test.window, self.trigger_rows[:, None]
        counts = np.append(0, np.cumsum(np.abs(self._test.returns) > self.threshold))
        edges = np.unique(np.linspace(0, window, _BINS_A_SIDE + 1).astype(int))
        sides = []
        for name, offsets in (("before", -edges[::-1]), ("after", edges + 1)):
            rates = np.diff(counts[rows + offsets]).mean(axis=0) / np.diff(offsets)
            sides.append(line(name, np.repeat(offsets, 2)[1:-1], np.repeat(rates, 2)))
        drawn = figure(self._title("Self-excitation test"), "share of returns that jump", *sides)
        drawn.update_yaxes(rangemode="tozero")
        return drawn.update_xaxes(title=f"returns since a trigger (mean of {len(rows)})")


def activity_index(
    returns: ArrayLike, *, threshold: float | None = None, factor: float = 2.0
) -> ActivityIndex:
    """Estimates β, between 0 and 2: the higher it is, the more small jumps outnumber large ones.

    With u the `threshold`, g a smooth step from 0 to 1, and V(u) = Σ g(|r_i| / u),

        β̂ = log(V(u) / V(factor × u)) / log(factor)

    The returns are on a regular grid. By default u is five deviations of their continuous part.

    Boswijk, Laeven and Yang, "Testing for self-excitation in jumps", section 5, who take the
    estimator from Jing and others (2012).

    >>> returns = np.random.default_rng(0).standard_t(1.5, 100_000)
    >>> round(activity_index(returns, threshold=5).value, 1)
    1.5
    """
    checked = series("returns", returns)
    threshold = _threshold(checked, threshold)
    return ActivityIndex(
        value=jump_activity.activity_index(checked.values, threshold, inside("factor", factor, 1)),
        threshold=threshold,
        jumps=int(np.sum(np.abs(checked.values) > threshold)),
        _returns=checked,
    )


def spot_intensity(
    returns: ArrayLike,
    *,
    window: int,
    step: float = 1.0,
    threshold: float | None = None,
    activity_index: float | None = None,
    smooth: bool = False,
) -> SpotIntensity:
    """Estimates the intensity of jumps over each run of `window` returns.

    With k the window, Δ the `step` between returns in any unit of time, and u the `threshold`,

        λ̂_i = u^β / (k Δ C_β) × Σ g(|r_j| / u)   over the k returns from i on,

    where C_β = ∫ g(x) x^(-1-β) dx. The function g is 1 above 1 and otherwise 0 or, with `smooth`,
    a smooth step. Jumps larger than x then come at the rate λ / (β x^β). Unless they are given,
    u and β are those of the function `activity_index`.

    Boswijk, Laeven and Yang, "Testing for self-excitation in jumps", (3.6).

    >>> returns = np.random.default_rng(0).standard_t(1.5, 20_000)
    >>> returns[10_000:] *= 2
    >>> values = spot_intensity(returns, window=10_000, threshold=10).values
    >>> bool(values[-1] > 2 * values[0])
    True
    """
    checked, window = series("returns", returns), count("window", window)
    if window > len(checked.values):
        raise NotEnoughEvidenceError(f"the window is longer than the {len(checked.values)} returns")
    threshold, weighting = _threshold(checked, threshold), SMOOTH if smooth else INDICATOR
    beta = _beta(checked, threshold, activity_index)
    values = jump_activity.spot_intensity(
        checked.values, threshold, beta, window, inside("step", step), weighting
    )
    return SpotIntensity(
        values=values, window=window, threshold=threshold, activity_index=beta, _returns=checked
    )


def self_excitation_test(
    returns: ArrayLike,
    *,
    min_jump: float,
    window: int,
    threshold: float | None = None,
    activity_index: float | None = None,
    smooth: bool = False,
    alpha: float = 0.05,
) -> SelfExcitationResult:
    """Tests whether jumps become more frequent after a trigger: a return of `min_jump` or more.

    With N⁻ and N⁺ the counts of jumps among the `window` returns before and after a trigger,

        t_n = Σ (N⁺ - N⁻) / √(Σ (N⁺ + N⁻))   over the triggers

    is standard normal in the limit if they leave the intensity as it was, and large if they raise
    it. That is `published_statistic`. The variance of `statistic` also allows for windows that
    overlap. The other arguments are those of `spot_intensity`; β matters only with `smooth`.

    Boswijk, Laeven and Yang, "Testing for self-excitation in jumps", (4.2), (4.3) and Remark 8.

    >>> returns = np.random.default_rng(0).standard_t(3, 10_000)
    >>> returns[5_000], returns[5_001:6_000] = -100, 2 * returns[5_001:6_000]
    >>> result = self_excitation_test(returns, min_jump=100, window=1_000)
    >>> result.significant, result.trigger_rows.tolist()
    (True, [5000])
    """
    checked, alpha = series("returns", returns), inside("alpha", alpha, 0, 1)
    threshold = _threshold(checked, threshold)
    # Without `smooth`, β cancels, and an estimate that fails must not cost the test.
    needs_beta = smooth or activity_index is not None
    test = Excitation(
        checked.values,
        threshold,
        _beta(checked, threshold, activity_index) if needs_beta else 1.0,
        count("window", window),
        triggers_between(checked.values, inside("min_jump", min_jump)),
        SMOOTH if smooth else INDICATOR,
    )
    statistic, critical = test.overlap_statistic(), one_sided_critical_value(alpha)
    return SelfExcitationResult(
        statistic=statistic,
        p_value=one_sided_p_value(statistic),
        critical_value=critical,
        alpha=alpha,
        significant=statistic > critical,
        published_statistic=test.statistic(),
        trigger_rows=test.usable,
        threshold=threshold,
        _test=test,
    )


def _threshold(returns: Series, given: float | None) -> float:
    if given is not None:
        return inside("threshold", given)
    if not (threshold := truncation_threshold(returns.values)):
        raise NotEnoughEvidenceError("nearly all returns are zero, so a threshold must be given")
    return threshold


def _beta(returns: Series, threshold: float, given: float | None) -> float:
    if given is None:
        return jump_activity.activity_index(returns.values, threshold)
    return inside("activity_index", given, 0, 2)
