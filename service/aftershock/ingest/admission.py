"""Which symbols are let in, so that their count keeps to `max_symbols`."""

import math
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from aftershock.ingest.known_symbols import KnownSymbols

# One mistyped event makes no symbol. A feed whose every tick is rejected must still be noticed.
_REJECTIONS_FOR_A_PLACE, _MOST_CANDIDATES = 10, 10_000
_STORED_WITHIN_S, _CROWDED_FOR_S = 600, 60


class Admission:
    def __init__(self, max_symbols: int) -> None:
        self.max_symbols = max_symbols
        self.known = KnownSymbols()
        self._unstored: dict[str, float] = {}  # when each was let in
        self._candidates: Counter[str] = Counter()
        self._refused_s = -math.inf
        self._lock = threading.Lock()

    @property
    def is_full(self) -> bool:
        return len(self.known) >= self.max_symbols

    def is_crowded(self) -> bool:
        """Has a symbol lately found no room?"""
        return self.is_full and time.monotonic() < self._refused_s + _CROWDED_FOR_S

    def learn(self, stored: Collection[str]) -> None:
        """Follow the store, which has other processes' symbols, and lacks the removed ones."""
        with self._lock:
            names, since_s = set(stored), time.monotonic() - _STORED_WITHIN_S
            self._unstored = {
                name: at_s
                for name, at_s in self._unstored.items()
                if name not in names and at_s > since_s
            }
            if names | self._unstored.keys() != self.known.codes.keys():
                self.known = KnownSymbols([*stored, *self._unstored])

    def forget(self, symbol: str) -> None:
        with self._lock:
            self._unstored.pop(symbol, None)
            self.known = KnownSymbols(name for name in self.known if name != symbol)

    def admit(self, symbols: Iterable[str]) -> None:
        """As many of them as there is room for."""
        with self._lock:
            new = dict.fromkeys(name for name in symbols if name not in self.known.codes)
            if fitting := [*new][: max(self.max_symbols - len(self.known), 0)]:
                self._unstored |= dict.fromkeys(fitting, time.monotonic())
                self.known = self.known.extended(fitting)
            if len(fitting) < len(new):
                self._refused_s = time.monotonic()

    def count_rejected(self, counts: Mapping[str, int]) -> None:
        """Lets in a symbol that is only ever rejected, once it persists."""
        with self._lock:
            if len(self._candidates) > _MOST_CANDIDATES:
                self._candidates.clear()
            new = {name: count for name, count in counts.items() if name not in self.known.codes}
            self._candidates.update(new)
            persistent = [s for s in new if self._candidates[s] >= _REJECTIONS_FOR_A_PLACE]
            for symbol in persistent:
                del self._candidates[symbol]
        self.admit(persistent)
