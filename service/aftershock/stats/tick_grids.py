"""The tick size as the coarsest grid on which most prices lie."""

import numpy as np

from aftershock.compiling.deferred import jitable
from aftershock.stats.arrays import Floats

_DECIMAL = [float(f"{digits}e{power}") for power in range(-12, 4) for digits in (1, 2, 2.5, 5)]
_BINARY = [2.0**-power for power in range(3, 9)]  # Treasuries trade in 32nds and finer
STEPS = np.array(sorted(_DECIMAL + _BINARY, reverse=True))
SHARE_ON_GRID = 0.7  # not all: midpoint and price-improved trades print between ticks
TOLERANCE_TICKS = 1e-4
FINEST_RELATIVE_STEP = 1e-9


@jitable
def coarsest_step(lowest: float, highest: float) -> float:
    """Prices that hug a round number, as a pegged one's do, seem to lie on a grid of that size."""
    return min(lowest, 1.5 * (highest - lowest))


def infer_tick_size(prices: Floats) -> float | None:
    """None for prices on no grid.

    >>> infer_tick_size(np.array([10.0, 10.25, 10.5, 10.75, 10.62]))
    0.25
    >>> infer_tick_size(np.array([1.0, 1.0001, 1.0, 0.9999]))
    0.0001
    """
    changed = prices[np.diff(prices, prepend=0) != 0]
    sample = changed[:: len(changed) // 2_000 + 1]
    coarsest = coarsest_step(sample.min(), sample.max())
    for step in STEPS[(coarsest >= STEPS) & (sample.max() * FINEST_RELATIVE_STEP < STEPS)]:
        ticks = sample / step
        if np.mean(np.abs(ticks - np.rint(ticks)) <= TOLERANCE_TICKS) >= SHARE_ON_GRID:
            return float(step)
    return None
