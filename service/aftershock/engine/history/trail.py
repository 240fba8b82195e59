"""The lowest and highest firm price of every window that ends now, up to two hours long.

One list holds the lows: each price that nothing since has gone below. The other holds the highs.
A step adds the price that it left to one list, and takes those that it passed off the other.
"""

import math
from typing import Annotated

from aftershock.engine.kernel.observations import Step
from aftershock.engine.kernel.records import Record, Table, cold, compiled, shared
from aftershock.model.times import SECOND

LONGEST_WINDOW_NS = 7_200 * SECOND
_LEVELS = 64  # a long trend has more, and then a window can fall a few per cent short


class Level(Record):
    price: float
    held_ns: int  # when it was last known to hold


class Levels(Record):
    count: int
    rows: Annotated[Table[Level], _LEVELS]  # oldest first, and so furthest from the price first


class Trail(Record):
    price: float  # 0 before the first step
    sides: Annotated[Table[Levels], 2]  # the highs, and then the lows


@shared
def side_of(step: Step) -> int:
    """The side that holds the prices from which this step has moved further away."""
    return int(step.price > step.price_before)


@shared
def is_beyond_windows(step: Step) -> bool:
    """It spans a night, or an adjustment, and so is judged only as a gap."""
    return step.is_gap and (step.is_broken or abs(step.ts_ns - step.from_ns) > LONGEST_WINDOW_NS)


@compiled
def add_step(trail: Trail, step: Step) -> None:
    side = side_of(step)
    behind, ahead, trail.price = trail.sides[side], trail.sides[1 - side], step.price
    if step.is_broken or is_beyond_windows(step):
        behind.count = ahead.count = 0
    if is_beyond_windows(step):
        return
    sign = 2 * side - 1
    while ahead.count and sign * (step.price - ahead.rows[ahead.count - 1].price) >= 0:
        ahead.count -= 1
    if behind.count == _LEVELS:
        _make_room(behind, step)
    level = behind.rows[behind.count]
    level.price, level.held_ns = step.price_before, step.from_ns
    behind.count += 1


@shared
def reach(levels: Levels, row: int, now_ns: int, window_ns: int) -> int:
    """The oldest row, from `row` back, that held within the window."""
    # By distance, because a clock that was put back leaves rows from the future.
    while row and abs(now_ns - levels.rows[row - 1].held_ns) <= window_ns:
        row -= 1
    return row


def price_range(trail: Trail, now_ns: int, window_ns: int) -> list[float]:
    """The price, and the high and the low of the window where they differ from it."""
    prices = [trail.price] if trail.price else []
    for side in range(2):
        levels = trail.sides[side]
        if (row := reach(levels, levels.count, now_ns, window_ns)) < levels.count:
            prices.append(levels.rows[row].price)
    return prices


@cold
def _make_room(levels: Levels, step: Step) -> None:
    """Drop a level that has expired, or else the one whose loss can lower a score least."""
    weakest, least_loss = 0, math.inf
    if abs(step.ts_ns - levels.rows[0].held_ns) <= LONGEST_WINDOW_NS:
        for row in range(1, _LEVELS - 1):
            # From the older neighbour, so that losses cannot add up unseen. Ordinary moves grow
            # about as the fourth root of their horizon.
            loss = abs(levels.rows[row + 1].price - levels.rows[row - 1].price)
            loss /= math.sqrt(math.sqrt(abs(step.ts_ns - levels.rows[row].held_ns) + SECOND))
            if loss < least_loss:
                weakest, least_loss = row, loss
    for row in range(weakest, _LEVELS - 1):
        levels.rows[row] = levels.rows[row + 1]
    levels.count -= 1
