"""The tick size as the coarsest grid on which most prices lie."""

import numpy as np

from aftershock.stats.arrays import Floats

_DECIMAL = [float(f"{digits}e{power}") for power in range(-12, 4) for digits in (1, 2, 2.5, 5)]
_BINARY = [2.0**-power for power in range(3, 9)]  # Treasuries trade in 32nds and finer
STEPS = np.array(sorted(_DECIMAL + _BINARY, reverse=True))
SHARE_ON_GRID = 0.7  # not all: midpoint and price-improved trades print between ticks
TOLERANCE_TICKS = 1e-4
FINEST_RELATIVE_STEP = 1e-9


def infer_tick_size(prices: Floats) -> float | None:
    """None for prices on no grid.

    >>> infer_tick_size(np.array([10.0, 10.25, 10.5, 10.75, 10.62]))
    0.25
    """
    changed = prices[np.diff(prices, prepend=0) != 0]
    sample = changed[:: len(changed) // 2_000 + 1]
    for step in STEPS[(sample.min() >= STEPS) & (sample.max() * FINEST_RELATIVE_STEP < STEPS)]:
        ticks = sample / step
        if np.mean(np.abs(ticks - np.rint(ticks)) <= TOLERANCE_TICKS) >= SHARE_ON_GRID:
            return float(step)
    return None
