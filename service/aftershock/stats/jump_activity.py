"""Exceedance weights, the activity index and spot jump intensity.

Boswijk, Laeven and Yang, "Testing for self-excitation in jumps", sections 3 and 6. Returns lie on a
regular grid, and `threshold` is the paper's αΔ^ϖ.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aftershock.stats.arrays import Floats, NotEnoughEvidenceError

FEWEST_EXCEEDANCES = 10
_POWER, _BEND, _FLAT = 6, 1.2, 1.4
_SLOPE = _POWER * _BEND ** (_POWER - 1)
_TOP = _BEND**_POWER + _SLOPE * (_FLAT - _BEND) / 2
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(20)


class Weighting(NamedTuple):
    """A function g of Assumption 3, and its C_β(k) = ∫ g(x)^k x^(-1-β) dx."""

    g: Callable[[Floats], Floats]
    constant: Callable[[float, int], float]


def _smooth(x: Floats) -> Floats:
    """x⁶ up to 1.2, bending over to be flat from 1.4."""
    x = np.minimum(x, _FLAT)
    bent = _TOP - _SLOPE * (x - _FLAT) ** 2 / (2 * (_FLAT - _BEND))
    return np.where(x <= _BEND, (x * x * x) ** 2, bent) / _TOP


def _smooth_constant(beta: float, k: int) -> float:
    half = (_FLAT - _BEND) / 2
    x = _BEND + half * (_NODES + 1)
    bend = half * float(_NODE_WEIGHTS @ (_smooth(x) ** k * x ** (-1 - beta)))
    below = _BEND ** (_POWER * k - beta) / (_POWER * k - beta) / _TOP**k
    return float(below + bend + _FLAT**-beta / beta)


INDICATOR = Weighting(lambda x: (x > 1).astype(float), lambda beta, _: 1 / beta)
SMOOTH = Weighting(_smooth, _smooth_constant)


def truncation_threshold(returns: Floats) -> float:
    """Five standard deviations of the continuous part, which is itself found by truncation."""
    squares, threshold = returns**2, math.inf
    while (smaller := 5 * math.sqrt(squares[squares <= threshold**2].mean())) < threshold:
        threshold = smaller
    return threshold


def activity_index(returns: Floats, threshold: float, factor: float = 2.0) -> float:
    """β̂, from how the smooth count of exceedances falls when the threshold rises by `factor`."""
    sizes = np.abs(returns) / threshold
    if (count := int(np.sum(sizes > 1))) < FEWEST_EXCEEDANCES:
        raise NotEnoughEvidenceError(
            f"{FEWEST_EXCEEDANCES} returns must exceed the threshold, not {count}"
        )
    beta = math.log(_smooth(sizes).sum() / _smooth(sizes / factor).sum(), factor)
    if not 0 < beta < 2:
        raise NotEnoughEvidenceError(f"the activity index, {beta:.2f}, is outside (0, 2)")
    return beta


def spot_intensity(
    returns: Floats, threshold: float, beta: float, window: int, step: float, weighting: Weighting
) -> Floats:
    """λ̂, (3.6), per unit of the time in which `step` is given. Item i is for returns i onward."""
    sums = np.concatenate([[0], np.cumsum(weighting.g(np.abs(returns) / threshold))])
    scale = threshold**beta / (window * step * weighting.constant(beta, 1))
    return np.asarray(scale * (sums[window:] - sums[:-window]))
