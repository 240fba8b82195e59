"""Deciding which new symbols are watched, so that there are never more than `max_symbols`."""

import math
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from aftershock.ingest.known_symbols import KnownSymbols

# One mistyped event must not create a symbol. But a symbol whose ticks are all rejected must be
# noticed, so it is admitted after this many rejections.
_REJECTIONS_TO_ADMIT, _MOST_CANDIDATES = 10, 10_000
_STORED_WITHIN_S, _CROWDED_FOR_S = 600, 60


class Admission:
    """The symbols that are watched, and the check that lets a new one in."""

    def __init__(self, max_symbols: int) -> None:
        self.max_symbols = max_symbols
        self.known = KnownSymbols()
        self._unstored: dict[str, float] = {}  # when each was admitted, until the store has it
        self._candidates: Counter[str] = Counter()
        self._refused_s = -math.inf
        self._lock = threading.Lock()

    @property
    def is_full(self) -> bool:
        return len(self.known) >= self.max_symbols

    def is_crowded(self) -> bool:
        """Whether a symbol has recently been refused because of the limit."""
        return self.is_full and time.monotonic() < self._refused_s + _CROWDED_FOR_S

    def learn(self, stored: Collection[str]) -> None:
        """Catches up with the store, which shows what other processes have added or removed."""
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
        """Admits as many of the symbols as there is room for."""
        with self._lock:
            new = dict.fromkeys(name for name in symbols if name not in self.known.codes)
            if fitting := [*new][: max(self.max_symbols - len(self.known), 0)]:
                self._unstored |= dict.fromkeys(fitting, time.monotonic())
                self.known = self.known.extended(fitting)
            if len(fitting) < len(new):
                self._refused_s = time.monotonic()

    def count_rejected(self, counts: Mapping[str, int]) -> None:
        """Counts rejected ticks by symbol, and admits a symbol that keeps being rejected."""
        with self._lock:
            if len(self._candidates) > _MOST_CANDIDATES:
                self._candidates.clear()
            new = {name: count for name, count in counts.items() if name not in self.known.codes}
            self._candidates.update(new)
            persistent = [s for s in new if self._candidates[s] >= _REJECTIONS_TO_ADMIT]
            for symbol in persistent:
                del self._candidates[symbol]
        self.admit(persistent)
