"""A symbol's clock as a checkpoint holds it, for a process that runs no engine."""

import msgspec
import numpy as np

from aftershock.engine.kernel.clock import is_credible
from aftershock.engine.kernel.fields import Packed, unpack, view
from aftershock.engine.kernel.records import new_table
from aftershock.engine.kernel.settings import KernelSettings
from aftershock.engine.kernel.symbol import KernelState
from aftershock.model.times import LIVE_WITHIN_NS, SECOND
from aftershock.stats.arrays import Booleans, Integers

_MOST_RUNS_JUDGED = 100


class _StoredSymbol(msgspec.Struct):
    version: int
    kernel: msgspec.Raw


class StoredClock:
    """A stored symbol's clock, which tells whether the engine would drop a tick."""

    def __init__(self, state: bytes) -> None:
        stored, table = msgspec.msgpack.decode(state, type=_StoredSymbol), new_table(KernelState, 1)
        if stored.version > 1:  # an older one reads as unset, until the symbol's next checkpoint
            unpack(msgspec.msgpack.decode(stored.kernel, type=Packed), KernelState, table, 0)
        self._state = view(table, 0)
        self.now_ns = self._state.clock.now_ns

    def will_drop(self, ts_ns: Integers, received_ns: int, settings: KernelSettings) -> Booleans:
        """Which of these ticks are far behind it, unless some of them could take it back."""
        state, is_old = self._state, ts_ns < self.now_ns - LIVE_WITHIN_NS
        leaps = [state.leaps.rows[row] for row in range(len(state.leaps.rows))]
        old_ns, is_warm = ts_ns[is_old], state.threshold.value > 0
        steps_s = np.diff(old_ns, prepend=0) / SECOND
        firsts = old_ns[(steps_s < -settings.late_s) | (steps_s > settings.gap_s)]
        # Of the others, only the earliest after the start of a leap can be in what it skipped.
        afters = (old_ns[old_ns > leap.from_ns] for leap in leaps)
        candidates = [(each, True) for each in firsts[:_MOST_RUNS_JUDGED].tolist()]
        candidates += [(int(after.min()), False) for after in afters if len(after)]
        is_believable = any(
            is_credible(state.clock, state.leaps, is_warm, each_ns, received_ns, is_first)
            for each_ns, is_first in candidates
        )
        return np.zeros_like(is_old) if is_believable else is_old
