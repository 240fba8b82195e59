"""Jump tests on fixed intervals, which Zhao, Hong and Linton compare theirs with (section 5).

`seconds` is the log price at every second of the day. Subsampling averages an estimator over all
starting seconds of its grid.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aftershock.stats.arrays import Floats, Integers, NotEnoughEvidenceError
from aftershock.stats.levels import family_p_value, one_sided_p_value

_FEWEST_RETURNS = 10


class IntervalResult(NamedTuple):
    statistic: float
    p_value: float  # for the day
    variance: float  # the jump-robust estimate of the day's integrated variance


def every_second(second: Integers, log_prices: Floats) -> Floats:
    """Carry each price forward to the next."""
    return np.repeat(log_prices, np.diff(second, append=second[-1] + 1))


def min_rv_test(seconds: Floats, interval_s: int) -> IntervalResult:
    """Subsampled MinRV, of Andersen, Dobrev and Schaumburg."""
    squares = _returns(seconds, interval_s) ** 2
    kept = np.minimum(squares[interval_s:], squares[:-interval_s])
    scales = (math.pi / (math.pi - 2), math.pi / (3 * math.pi - 8))
    return _ratio_test(squares, kept, len(seconds) / interval_s, scales, 1.81)


def med_rv_test(seconds: Floats, interval_s: int) -> IntervalResult:
    """Subsampled MedRV, of the same authors."""
    squares = _returns(seconds, interval_s) ** 2
    first, second = squares[: -2 * interval_s], squares[interval_s:-interval_s]
    kept = np.clip(squares[2 * interval_s :], np.minimum(first, second), np.maximum(first, second))
    root_3 = math.sqrt(3)
    scales = (math.pi / (6 - 4 * root_3 + math.pi), 3 * math.pi / (9 * math.pi + 72 - 52 * root_3))
    return _ratio_test(squares, kept, len(seconds) / interval_s, scales, 0.96)


def bipower_test(seconds: Floats, interval_s: int) -> IntervalResult:
    """The local test of Andersen, Bollerslev and Dobrev, scaled by subsampled bipower variation."""
    sizes = np.abs(_returns(seconds, interval_s))
    tested, variance = sizes[::interval_s], _bipower(sizes, interval_s)
    statistic = float(tested.max()) / math.sqrt(variance)
    return IntervalResult(statistic, family_p_value(statistic, len(tested)), variance * len(tested))


def preaveraged_test(log_prices: Floats, theta: float) -> IntervalResult:
    """The local test on pre-averaged tick returns, after Christensen, Oomen and Podolskij."""
    half = max(round(theta * math.sqrt(len(log_prices)) / 2), 1)
    block = 2 * half
    if len(log_prices) < _FEWEST_RETURNS * half:
        raise NotEnoughEvidenceError("too few prices to pre-average")
    sums = np.concatenate([[0], np.cumsum(log_prices - log_prices[0])])
    sizes = np.abs(sums[block:] - 2 * sums[half:-half] + sums[:-block]) / block
    variance = _bipower(sizes, block)
    statistic = float(sizes.max()) / math.sqrt(variance)
    noise = max(-float(np.mean(np.diff(log_prices)[1:] * np.diff(log_prices)[:-1])), 0)
    weight = (block + 2 / block) / 12  # the sum of the squared triangular weights
    integrated = len(log_prices) * (variance - noise / block) / weight
    return IntervalResult(statistic, family_p_value(statistic, len(sizes)), integrated)


_TESTS: dict[str, tuple[Callable[[Floats, int], IntervalResult], int]] = {
    **{f"MIN_{s}": (min_rv_test, s) for s in (60, 30, 5)},
    **{f"MED_{s}": (med_rv_test, s) for s in (60, 30, 5)},
    **{f"PABV_{theta}": (preaveraged_test, theta) for theta in (1, 2)},
    **{f"SBV_{s}": (bipower_test, s) for s in (300, 60, 30)},
}
NAMES = tuple(_TESTS)


def comparison_tests(second: Integers, prices: Floats) -> dict[str, IntervalResult | None]:
    """Each test of the paper's tables, by its name there. None where the day cannot support it."""
    log_prices = np.log(prices)
    seconds = every_second(second, log_prices)
    verdicts: dict[str, IntervalResult | None] = {}
    for name, (test, parameter) in _TESTS.items():
        try:
            verdicts[name] = test(log_prices if test is preaveraged_test else seconds, parameter)
        except NotEnoughEvidenceError:
            verdicts[name] = None
    return verdicts


def _returns(seconds: Floats, interval_s: int) -> Floats:
    if len(seconds) < _FEWEST_RETURNS * interval_s:
        raise NotEnoughEvidenceError(f"the day is too short for {interval_s} s returns")
    return seconds[interval_s:] - seconds[:-interval_s]


def _bipower(sizes: Floats, lag: int) -> float:
    variance = math.pi / 2 * float(np.mean(sizes[lag:] * sizes[:-lag]))
    if variance < 1e-24:
        raise NotEnoughEvidenceError("the price is stale")
    return variance


def _ratio_test(
    squares: Floats, kept: Floats, count: float, scales: tuple[float, float], spread: float
) -> IntervalResult:
    variance, quarticity = scales[0] * float(kept.mean()), scales[1] * float(np.mean(kept**2))
    if variance == 0:
        raise NotEnoughEvidenceError("the price is stale")
    error = math.sqrt(spread / count * max(1, quarticity / variance**2))
    statistic = (1 - variance / float(squares.mean())) / error
    return IntervalResult(statistic, one_sided_p_value(statistic), variance * count)
