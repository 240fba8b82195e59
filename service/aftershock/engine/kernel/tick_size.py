"""The tick size, inferred as the coarsest grid on which most recent prices lie."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.kernel.records import Record, compiled

_MEMORY = 64
_EARLY_PRICES = 16
# Not all: midpoint and price-improved trades print between ticks.
_SHARE_ON_GRID = 0.7
_DECIMAL_STEPS = [
    float(f"{digits}e{power}") for power in range(-12, 4) for digits in (1, 2, 2.5, 5)
]
_BINARY_STEPS = [2.0**-power for power in range(3, 9)]  # Treasuries trade in 32nds and finer
_STEPS = np.array(sorted(_DECIMAL_STEPS + _BINARY_STEPS, reverse=True))


class TickSize(Record):
    value: float  # 0 while unknown, and for prices on no grid
    prices: Annotated[NDArray[np.float64], _MEMORY]
    seen: int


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
    for step in _STEPS:
        if price * 1e-9 < step <= price and _fits(tick_size, step):
            return float(step)
    return 0.0


@compiled
def _fits(tick_size: TickSize, step: float) -> bool:
    count = min(tick_size.seen, _MEMORY)
    misses_left = int(count * (1 - _SHARE_ON_GRID))
    for index in range(count):
        ticks = tick_size.prices[index] / step
        if abs(ticks - np.rint(ticks)) > 1e-4:
            misses_left -= 1
            if misses_left < 0:
                return False
    return True
