"""A symbol's last few minutes, which alerts draw their evidence from."""

from typing import Any

import msgspec

from aftershock.engine.kernel.output import Bar, Move
from aftershock.times import SECOND, format_time

LEAD_UP_NS = 60 * SECOND
_MEMORY_NS = 180 * SECOND


class Tape(msgspec.Struct):
    bars: list[Bar] = []
    moves: list[Move] = []

    def add_bar(self, bar: Bar) -> None:
        _append(self.bars, bar)

    def add_move(self, move: Move) -> None:
        _append(self.moves, move)

    def path(self, start_ns: int, end_ns: int) -> list[dict[str, Any]]:
        """Grid prices and both ends of each threshold event, within the span."""
        points = [(bar.ts_ns, bar.price, bar.spread) for bar in self.bars]
        for move in self.moves:
            points.append((move.opened_ns - 1_000, move.price_before, move.spread_before))
            points.append((move.settled_ns, move.price_after, move.spread_after))
        return [_point(*point) for point in sorted(points) if start_ns <= point[0] <= end_ns]


def tidy(price: float) -> float:
    """Drop the binary noise of sums and midpoints."""
    return float(f"{price:.12g}")


def _append(recent: list[Any], item: Bar | Move) -> None:
    recent.append(item)
    # By distance, because a clock that was put back leaves entries from the future.
    while abs(item.ts_ns - recent[0].ts_ns) > _MEMORY_NS:
        del recent[0]


def _point(ts_ns: int, price: float, spread: float) -> dict[str, Any]:
    bid, ask = (tidy(price - spread / 2), tidy(price + spread / 2)) if spread else (None, None)
    return {"ts": format_time(ts_ns), "price": tidy(price), "bid": bid, "ask": ask}
