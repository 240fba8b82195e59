"""Putting a file in time order without hiding its late or mistimed ticks from the engine."""

import numpy as np
from numpy.typing import NDArray

from aftershock.compiling.deferred import cached
from aftershock.files.merging.spool import Merge, SortedRun, Spool, Table, by_key, sample_of
from aftershock.model.events import EventType
from aftershock.model.times import NEVER, SECOND

_OUT_OF_ORDER_NS = 2 * SECOND
_MOST_OUT_OF_ORDER = 0.05


class SpooledFile:
    """One file's events on disk.

    A file in arrival order keeps each symbol's order, as on the wire. Any other is sorted.

    An adjustment may be written anywhere, so it says nothing of the file's order. It goes by its
    own time, before the other events of that instant.
    """

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._runs: list[tuple[SortedRun, NDArray[np.int64]]] = []
        self._adjustments: list[tuple[SortedRun, NDArray[np.int64]]] = []
        self._ups = self._downs = 0
        self._last_ns: NDArray[np.int64] = np.zeros(0, np.int64)

    def append(self, table: Table) -> None:
        table["key"] = table["ts_ns"]
        if (is_adjustment := table["type"] == EventType.ADJUSTMENT).any():
            adjustments, table = by_key(table[is_adjustment]), table[~is_adjustment]
            self._adjustments.append((self._spool.append(adjustments), sample_of(adjustments)))
            if not len(table):
                return
        steps = np.diff(np.concatenate([self._last_ns, table["key"]]))
        self._ups += int(np.count_nonzero(steps > 0))
        self._downs += int(np.count_nonzero(steps < 0))
        self._last_ns = table["key"][-1:].copy()
        self._runs.append((self._spool.append(table), sample_of(table)))

    def join(self, merge: Merge, symbols: int, is_unordered: bool) -> None:
        for run, sample in self._adjustments:
            merge.add_leading(run, sample)
        if not self._downs:
            for run, sample in self._runs:
                merge.add(run, sample)
            return
        runs = [run for run, _ in self._runs]
        if self._downs > 2 * self._ups:  # newest first; a sort alone would leave ties backwards
            runs.reverse()
            for run in runs:
                self._spool.write(run, self._spool.read(run)[::-1])
        by_time = is_unordered or self._key_by_arrival(runs, symbols) > _MOST_OUT_OF_ORDER
        for run in runs:
            table = self._spool.read(run)
            if by_time:
                table["key"] = table["ts_ns"]
            self._spool.write(run, table := by_key(table))
            merge.add(run, sample_of(table))

    def _key_by_arrival(self, runs: list[SortedRun], symbols: int) -> float:
        """Sets each row's sort key to the latest time that its symbol has reached so far.

        One or two ticks with a wrong date do not advance that time. Returns the share of rows that
        are well behind it.
        """
        following = np.full((symbols, 2), NEVER)
        for run in reversed(runs):
            table = self._spool.read(run)
            table["key"] = _least_of_three(table["ts_ns"].copy(), table["symbol"].copy(), following)
            self._spool.write(run, table)
        running, behind = np.zeros(symbols, np.int64), 0
        for run in runs:
            table = self._spool.read(run)
            table["key"] = _highest_so_far(table["key"].copy(), table["symbol"].copy(), running)
            behind += int(np.count_nonzero(table["ts_ns"] < table["key"] - _OUT_OF_ORDER_NS))
            self._spool.write(run, table)
        return behind / sum(run.length for run in runs)


@cached()
def _least_of_three(
    ts_ns: NDArray[np.int64], symbols: NDArray[np.int32], following: NDArray[np.int64]
) -> NDArray[np.int64]:
    """Returns the least of each row's time and the times of its symbol's next two rows."""
    for row in range(len(ts_ns) - 1, -1, -1):
        own, second, third = ts_ns[row], following[symbols[row], 0], following[symbols[row], 1]
        ts_ns[row] = min(own, second, third)
        following[symbols[row], 0], following[symbols[row], 1] = own, second
    return ts_ns


@cached()
def _highest_so_far(
    ts_ns: NDArray[np.int64], symbols: NDArray[np.int32], running: NDArray[np.int64]
) -> NDArray[np.int64]:
    for row in range(len(ts_ns)):
        ts_ns[row] = running[symbols[row]] = max(ts_ns[row], running[symbols[row]])
    return ts_ns
