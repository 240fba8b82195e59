"""Which stretch of a log holds which symbols' ticks, and from what times."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from aftershock.model.events import Batch
from aftershock.model.times import NEVER

# A segment's weight is its rows, and this many more for each chunk.
_CHUNK_WEIGHT = 100
# With many symbols a segment is made longer, so that the index stays small beside the log.
_LEAST_WEIGHT, _WEIGHT_PER_SYMBOL = 50_000, 50

_Numbers = NDArray[np.int64]


@lru_cache(maxsize=1 << 16)
def _key(symbol: str) -> int:
    return int.from_bytes(hashlib.blake2b(symbol.encode(), digest_size=8).digest(), signed=True)


def keys_of(symbols: Iterable[str]) -> _Numbers:
    return np.fromiter(map(_key, symbols), np.int64)


class TimeRanges(NamedTuple):
    """The earliest and the latest tick of each symbol. `joined` sorts the keys, for `of`."""

    keys: _Numbers
    first_ns: _Numbers
    last_ns: _Numbers

    @classmethod
    def without_ticks(cls, keys: _Numbers) -> Self:
        return cls(keys, np.full(len(keys), NEVER), np.full(len(keys), -1))

    @classmethod
    def joined(cls, parts: Sequence["TimeRanges"]) -> Self:
        columns = np.concatenate([np.empty((3, 0), np.int64), *parts], axis=1)
        keys, codes = np.unique(columns[0], return_inverse=True)
        times = cls.without_ticks(keys)
        times.widen(codes, columns[1], columns[2])
        return times

    def widen(self, rows: NDArray[np.intp], firsts_ns: _Numbers, lasts_ns: _Numbers) -> None:
        np.minimum.at(self.first_ns, rows, firsts_ns)
        np.maximum.at(self.last_ns, rows, lasts_ns)

    def with_ticks(self) -> "TimeRanges":
        used = np.flatnonzero(self.last_ns >= 0)
        return TimeRanges(*(column[used] for column in self))

    def of(self, keys: _Numbers) -> tuple[_Numbers, _Numbers]:
        """A symbol that has no ticks here gets `NEVER` and -1."""
        if not len(self.keys):
            return np.full(len(keys), NEVER), np.full(len(keys), -1)
        rows = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        found = self.keys[rows] == keys
        return np.where(found, self.first_ns[rows], NEVER), np.where(found, self.last_ns[rows], -1)


class Segment(NamedTuple):
    """The entries after one position, up to and including another."""

    after: str
    until: str
    weight: int
    times: TimeRanges

    def encode(self) -> bytes:
        times = np.array(self.times, "<i8").tobytes()
        return msgspec.msgpack.encode([self.after, self.until, self.weight, times])

    @classmethod
    def decode(cls, body: bytes) -> Self:
        after, until, weight, times = msgspec.msgpack.decode(body)
        return cls(after, until, weight, TimeRanges(*np.frombuffer(times, "<i8").reshape(3, -1)))


class LogIndex:
    """The index of one log. It is given each chunk in turn, and divides them into segments."""

    def __init__(self, position: str) -> None:
        self.sealed: list[Segment] = []
        self._after = self.position = position
        self._parts: list[TimeRanges] = []
        self._symbols: Sequence[str] = ()
        self._latest = TimeRanges.without_ticks(
            keys_of(())
        )  # by those symbols; not yet in `_parts`
        self._weight, self._full_weight = 0, _LEAST_WEIGHT

    def add(self, position: str, batch: Batch) -> None:
        self.position = position
        if not len(batch):
            self._after = self._after if self._weight else position
            return
        if batch.symbols is not self._symbols:  # most batches share one list
            self._symbols = batch.symbols
            self._begin_part(keys_of(batch.symbols))
        codes, ts_ns = batch.columns.symbol, batch.columns.ts_ns
        if not (is_tick := batch.is_tick()).all():
            codes, ts_ns = codes[is_tick], ts_ns[is_tick]
        self._latest.widen(codes.astype(np.intp), ts_ns, ts_ns)
        self._weight += len(batch) + _CHUNK_WEIGHT
        if self._weight >= self._full_weight:
            symbols = len(self.newest().times.keys)
            self._full_weight = max(_LEAST_WEIGHT, _WEIGHT_PER_SYMBOL * symbols)
            if self._weight >= self._full_weight:
                self.seal()

    def newest(self) -> Segment:
        """The segment that is still growing, as it is now."""
        self._begin_part(self._latest.keys)
        self._parts = [times := TimeRanges.joined(self._parts)]
        return Segment(self._after, self.position, self._weight, times)

    def seal(self) -> None:
        if self._weight:
            self.sealed.append(self.newest())
        self._after, self._parts, self._weight = self.position, [], 0

    def _begin_part(self, keys: _Numbers) -> None:
        self._parts.append(self._latest.with_ticks())
        self._latest = TimeRanges.without_ticks(keys)
