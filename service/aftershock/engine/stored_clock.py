"""A symbol's clock as a checkpoint holds it, for a process that runs no engine."""

import msgspec
import numpy as np

from aftershock.engine.kernel.clock import is_credible
from aftershock.engine.kernel.fields import Packed, unpack, view
from aftershock.engine.kernel.records import new_table
from aftershock.engine.kernel.symbol import SymbolState
from aftershock.settings import SymbolSettings
from aftershock.stats.arrays import Booleans, Integers
from aftershock.times import LIVE_WITHIN_NS, SECOND

_MOST_RUNS_JUDGED = 100


class _Stored(msgspec.Struct):
    version: int
    kernel: msgspec.Raw


class StoredClock:
    def __init__(self, state: bytes) -> None:
        stored, table = msgspec.msgpack.decode(state, type=_Stored), new_table(SymbolState, 1)
        if stored.version > 1:  # an older one reads as unset, until the symbol's next checkpoint
            unpack(msgspec.msgpack.decode(stored.kernel, type=Packed), table, 0)
        self._state = view(table, 0)
        self.now_ns = self._state.clock.now_ns

    def will_drop(self, ts_ns: Integers, received_ns: int, settings: SymbolSettings) -> Booleans:
        """Which of these ticks are far behind it, unless some of them could take it back."""
        state, is_old = self._state, ts_ns < self.now_ns - LIVE_WITHIN_NS
        late_ns, is_warm = round(settings.late_s * SECOND), state.threshold.value > 0
        steps_ns = np.diff(ts_ns[is_old], prepend=0)
        starts_run = (steps_ns < -late_ns) | (steps_ns > settings.gap_s * SECOND)
        for first_ns in ts_ns[is_old][starts_run][:_MOST_RUNS_JUDGED].tolist():
            if is_credible(state.clock, state.leaps, is_warm, first_ns, received_ns, late_ns):
                return np.zeros_like(is_old)
        return is_old
