"""How large and how frequent a symbol's ordinary threshold events are."""

import math

import msgspec

from aftershock.engine.kernel.output import Move
from aftershock.times import SECOND

_MEMORY = 100
_CLIP = 1.5
_PRIOR_EVENTS = 5
_RECENT_S = 60
_LONGEST_DURATION_S = 1_800
_FEWEST_EVENTS_A_DAY = 50


class EventScale(msgspec.Struct):
    """Trailing means over about 100 events, clipped so that a jump cannot hide the next one."""

    events: int = 0
    last_ns: int = 0
    overshoot: float = 1.2  # the paper's ξ₁, the mean of |r| / δ; starts at a typical value
    square: float = 0.0  # in price units
    duration_s: float = 60.0
    recent_squares: float = 0.0  # a sum that fades over a minute
    day_close_ns: int = 0
    events_today: int = 0

    def expected_size(self, move: Move) -> float:
        """The usual event or, if larger, what diffusion does over the time that this one took."""
        silence_s = move.silence_ns / SECOND
        usual = self.square / self.duration_s * silence_s
        recent = self._faded(move) / _RECENT_S * (1 + silence_s)
        return max(self.overshoot * move.threshold, math.sqrt(max(usual, recent)))

    def expected_events(self, move: Move) -> float:
        """N for the day: the events so far, and the rest of the day at the present pace."""
        so_far = self.events_today if move.day_close_ns == self.day_close_ns else 0
        to_come = (move.day_close_ns - move.ts_ns) / SECOND / max(self.duration_s, 0.5)
        return max(so_far + to_come, _FEWEST_EVENTS_A_DAY)

    def learn(self, move: Move, is_jump: bool) -> None:
        usual = self.overshoot * move.threshold
        size = usual if is_jump else min(abs(move.price_after - move.anchor), _CLIP * usual)
        if self.events:
            duration_s = min(abs(move.ts_ns - self.last_ns) / SECOND, _LONGEST_DURATION_S)
            self.duration_s += (duration_s - self.duration_s) / min(self.events + 1, _MEMORY)
        self.events += 1
        memory = min(self.events + _PRIOR_EVENTS, _MEMORY)
        self.overshoot += (size / move.threshold - self.overshoot) / memory
        self.square += (size**2 - self.square) / min(self.events, _MEMORY)
        self.recent_squares = self._faded(move) + size**2
        self.events_today = self.events_today + 1 if move.day_close_ns == self.day_close_ns else 1
        self.last_ns, self.day_close_ns = move.ts_ns, move.day_close_ns

    def _faded(self, move: Move) -> float:
        return self.recent_squares * math.exp(-abs(move.ts_ns - self.last_ns) / SECOND / _RECENT_S)
