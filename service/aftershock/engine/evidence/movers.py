"""The stream's recent sharp moves, to tell a lone move from a shared one."""

from typing import Any, NamedTuple

import msgspec

from aftershock.model.times import format_time

_KEPT = 1_000
_LISTED = 20


class Together(NamedTuple):
    """Which of the other symbols' moves count as having come with an alert."""

    within_ns: int
    whats: frozenset[str]


class Mover(NamedTuple):
    symbol: str
    ts_ns: int
    what: str  # jump, burst, or a move that fell short of a jump
    change_bp: float


class Movers(msgspec.Struct):
    recent: list[Mover] = []

    def add(self, mover: Mover) -> None:
        self.recent.append(mover)
        del self.recent[:-_KEPT]

    def around(self, together: Together, symbol: str, ts_ns: int) -> list[dict[str, Any]]:
        """Each other symbol's largest move near an alert, largest first."""
        reach_ns, kinds = together
        near = [m for m in self.recent if abs(m.ts_ns - ts_ns) <= reach_ns and m.what in kinds]
        largest: dict[str, Mover] = {}
        for mover in sorted(near, key=lambda m: (-abs(m.change_bp), m.symbol, m.ts_ns)):
            largest.setdefault(mover.symbol, mover)
        return [
            {
                "symbol": m.symbol,
                "ts": format_time(m.ts_ns),
                "what": m.what,
                "change_bp": m.change_bp,
            }
            for m in largest.values()
            if m.symbol != symbol
        ][:_LISTED]
