"""The three tests for a break in the jumps."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from aftershock.stats import jump_breaks
from aftershock.stats.jump_breaks import Break, normal_multipliers, tail_integral
from aftershock.tests.arguments import Series, count, inside, series
from aftershock.tests.results import Verdict, figure, line, points

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Tail = Literal["up", "down", "all"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BreakResult(Verdict):
    """The result of a test for a break.

    `change_row` is the first return after the likeliest change, which is clearest at `level`.

    The rates are of jumps of at least that size, per unit of the time in which `step` was given.
    """

    change_row: int
    level: float
    rate_before: float
    rate_after: float
    _sizes: Series

    def plot(self) -> "Figure":
        """The running count of those jumps, which bends at a break."""
        sizes, labels = self._sizes
        counts, change = np.cumsum(sizes >= self.level), [self.change_row - 1]
        return figure(
            self._title("Break test"),
            f"jumps of {self.level:.3g} or more so far",
            line("observed", labels, counts),
            points("likeliest change", labels[change], counts[change]),
            line("at a steady rate", labels, np.linspace(0, counts[-1], len(counts))),
        )


def kscp_test_1(
    returns: ArrayLike, *, level: float, tail: Tail = "up", step: float = 1.0, alpha: float = 0.05
) -> BreakResult:
    """Tests for a change in the rate of jumps of size `level` or more, without a bootstrap.

    With T_n as in `cp_test`, and U(z) the rate of such jumps over the whole series,

        V_n = sup |T_n(θ, level)| / √U(level)   over θ

    follows Kolmogorov's distribution in the limit if there is no change.

    Bücher, Hoffmann, Vetter and Dette, "Nonparametric tests for detecting breaks in the jump
    behaviour of a time-continuous process", Proposition 2.8 and KSCP-Test 1.

    >>> returns = np.random.default_rng(0).standard_t(2, 10_000)
    >>> returns[6_000:] *= 2
    >>> result = kscp_test_1(returns, level=5)
    >>> result.significant, round(result.change_row, -3)
    (True, 6000)
    """
    sizes, step, alpha = _sizes(returns, tail), inside("step", step), inside("alpha", alpha, 0, 1)
    found = jump_breaks.kscp_test_1(sizes.values, inside("level", level), step)
    return _result(found, float(special.kolmogi(alpha)), alpha, sizes, step)


def kscp_test_2(
    returns: ArrayLike,
    *,
    level: float,
    tail: Tail = "up",
    step: float = 1.0,
    alpha: float = 0.05,
    draws: int = 999,
    seed: int | np.random.Generator = 0,
) -> BreakResult:
    """Tests for a change in the rate of jumps of size `level` or more, by a multiplier bootstrap.

    This is `cp_test` at one level: W_n = sup |T_n(θ, level)| over θ.

    Bücher, Hoffmann, Vetter and Dette, "Nonparametric tests for detecting breaks in the jump
    behaviour of a time-continuous process", KSCP-Test 2.

    >>> returns = np.random.default_rng(0).standard_t(2, 2_000)
    >>> returns[1_000:] *= 3
    >>> kscp_test_2(returns, level=5).p_value
    0.001
    """
    levels = [inside("level", level)]
    return cp_test(
        returns, levels=levels, tail=tail, step=step, alpha=alpha, draws=draws, seed=seed
    )


def cp_test(
    returns: ArrayLike,
    *,
    levels: ArrayLike,
    tail: Tail = "up",
    step: float = 1.0,
    alpha: float = 0.05,
    draws: int = 999,
    seed: int | np.random.Generator = 0,
) -> BreakResult:
    """Tests for a change in the rate of jumps of any of the sizes in `levels`.

    The n returns are `step` apart, which is Δ. With U(z) the count of returns of at least z per
    unit of time, before and after the share θ of the series,

        T_n(θ, z) = √(nΔ) θ (1 - θ) (U_before(z) - U_after(z))

    The statistic is sup |T_n| over θ and z. It is compared with `draws` of a multiplier bootstrap,
    so the p-value is at least 1 / (draws + 1). The paper tests upward jumps; `tail` may also be
    "down", or "all" for both. A change of volatility alone can fake a break, so keep the levels
    well above the ordinary returns, or divide the returns by their local volatility.

    Bücher, Hoffmann, Vetter and Dette, "Nonparametric tests for detecting breaks in the jump
    behaviour of a time-continuous process", (1.2), (1.3) and the CP-Test.

    >>> returns = np.random.default_rng(0).standard_t(2, 2_000)
    >>> returns[1_000:] *= 3
    >>> result = cp_test(returns, levels=[5, 10, 20], tail="all")
    >>> result.significant, result.level, round(result.change_row, -2)
    (True, 5.0, 1000)
    """
    sizes, step, alpha = _sizes(returns, tail), inside("step", step), inside("alpha", alpha, 0, 1)
    grid = np.unique([inside("each of levels", each) for each in np.ravel(levels).tolist()])
    if not len(grid):
        raise ValueError("levels must hold at least one jump size")
    # So many draws must lie below the statistic that the p-value is at most alpha.
    if not (rank := math.floor(alpha * (count("draws", draws) + 1) + 1e-9)):
        raise ValueError(f"an alpha of {alpha:g} needs draws of {math.ceil(1 / alpha) - 1} or more")
    multipliers = normal_multipliers(draws, len(sizes.values), np.random.default_rng(seed))
    found = jump_breaks.cp_test(sizes.values, grid, step, multipliers)
    assert found.draws is not None
    return _result(found, float(np.sort(found.draws)[-rank]), alpha, sizes, step)


def _sizes(returns: ArrayLike, tail: Tail) -> Series:
    values, labels = series("returns", returns)
    if tail not in ("up", "down", "all"):
        raise ValueError(f"tail must be 'up', 'down' or 'all', not {tail!r}")
    return Series(jump_breaks.tails(values)[tail], labels)


def _result(found: Break, critical: float, alpha: float, sizes: Series, step: float) -> BreakResult:
    sides = np.split(sizes.values, [found.row])
    before, after = (tail_integral(side, found.level, step) for side in sides)
    return BreakResult(
        statistic=found.statistic,
        p_value=found.p_value,
        critical_value=critical,
        alpha=alpha,
        significant=found.statistic > critical,
        change_row=found.row,
        level=found.level,
        rate_before=before,
        rate_after=after,
        _sizes=sizes,
    )
