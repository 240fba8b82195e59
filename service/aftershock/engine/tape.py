"""A symbol's last few minutes, which alerts draw their evidence from."""

from typing import Any

import msgspec

from aftershock.engine.kernel.output import Bar, Flow, Move
from aftershock.times import SECOND, format_time

LEAD_UP_NS = 60 * SECOND
_DETAIL_NS = 130 * SECOND
_OUTLINE_STEP_NS = 30 * SECOND
_OUTLINE_BARS = 24


class Tape(msgspec.Struct):
    bars: list[Bar] = []
    moves: list[Move] = []
    outline: list[Bar] = []  # older bars, one each half minute

    def add_bar(self, bar: Bar) -> None:
        self.bars.append(bar)
        # By distance, because a clock that was put back leaves entries from the future.
        while abs(bar.ts_ns - self.bars[0].ts_ns) > _DETAIL_NS:
            old = self.bars.pop(0)
            if not self.outline or abs(old.ts_ns - self.outline[-1].ts_ns) >= _OUTLINE_STEP_NS:
                self.outline.append(old)
                del self.outline[:-_OUTLINE_BARS]

    def add_move(self, move: Move) -> None:
        self.moves.append(move)
        while abs(move.ts_ns - self.moves[0].ts_ns) > _DETAIL_NS:
            del self.moves[0]

    def bar_at(self, ts_ns: int) -> Bar | None:
        """The last one that ended by then."""
        return next((bar for bar in reversed(self.outline + self.bars) if bar.ts_ns <= ts_ns), None)

    def flow_at(self, ts_ns: int, day: int) -> Flow:
        bar = self.bar_at(ts_ns)
        return Flow(*bar.flow) if bar and bar.day == day else Flow()

    def lead_up(self, ts_ns: int, day: int, flow: Flow) -> Flow:
        """The minute before `ts_ns`, at which the day's totals were `flow`."""
        earlier = self.flow_at(ts_ns - LEAD_UP_NS, day)
        return Flow._make(now - then for now, then in zip(flow, earlier, strict=True))

    def path(self, start_ns: int, end_ns: int) -> list[dict[str, Any]]:
        """Grid prices and both ends of each threshold event, within the span."""
        points = [(bar.ts_ns, bar.price, bar.spread, False) for bar in self.outline + self.bars]
        for move in self.moves:
            points.append((move.opened_ns - 1_000, move.price_before, move.spread_before, False))
            points.append((move.settled_ns, move.price_after, move.spread_after, True))
        return [_point(*point) for point in sorted(points) if start_ns <= point[0] <= end_ns]


def tidy(price: float) -> float:
    """Drop the binary noise of sums and midpoints."""
    return float(f"{price:.12g}")


def _point(ts_ns: int, price: float, spread: float, is_event: bool) -> dict[str, Any]:
    bid, ask = (tidy(price - spread / 2), tidy(price + spread / 2)) if spread else (None, None)
    return {
        "ts": format_time(ts_ns),
        "price": tidy(price),
        "bid": bid,
        "ask": ask,
        "event": is_event,
    }
