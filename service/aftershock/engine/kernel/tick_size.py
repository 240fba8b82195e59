"""The tick size, inferred as the coarsest grid on which most recent prices lie."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.kernel.records import Record, Ring, compiled
from aftershock.stats.tick_grids import (
    FINEST_RELATIVE_STEP,
    SHARE_ON_GRID,
    STEPS,
    TOLERANCE_TICKS,
    coarsest_step,
)

_MEMORY = 64
_EARLY_PRICES = 16


class TickSize(Record):
    value: float  # 0 while unknown, and for prices on no grid
    seen: int
    prices: Annotated[NDArray[np.float64], Ring(_MEMORY, "seen")]


@compiled
def learn_tick_size(tick_size: TickSize, price: float) -> None:
    if price == tick_size.prices[(tick_size.seen - 1) % _MEMORY]:
        return
    tick_size.prices[tick_size.seen % _MEMORY] = price
    tick_size.seen += 1
    if 4 <= tick_size.seen <= _EARLY_PRICES or tick_size.seen % _MEMORY == 0:
        tick_size.value = _coarsest_grid(tick_size, price)


@compiled
def _coarsest_grid(tick_size: TickSize, price: float) -> float:
    lowest = highest = price
    for index in range(min(tick_size.seen, _MEMORY)):
        lowest, highest = (
            min(lowest, tick_size.prices[index]),
            max(highest, tick_size.prices[index]),
        )
    for step in STEPS:
        if price * FINEST_RELATIVE_STEP < step <= coarsest_step(lowest, highest) and _fits(
            tick_size, step
        ):
            return float(step)
    return 0.0


@compiled
def _fits(tick_size: TickSize, step: float) -> bool:
    count = min(tick_size.seen, _MEMORY)
    misses_left = int(count * (1 - SHARE_ON_GRID))
    for index in range(count):
        ticks = tick_size.prices[index] / step
        if abs(ticks - np.rint(ticks)) > TOLERANCE_TICKS:
            misses_left -= 1
            if misses_left < 0:
                return False
    return True
