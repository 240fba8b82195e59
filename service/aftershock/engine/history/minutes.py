"""Prices and intensities by the minute. They stay as the kernel wrote them until they are read."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aftershock.engine.history.exceedances import rates
from aftershock.engine.history.record import Minute
from aftershock.engine.history.tape import tidy
from aftershock.engine.kernel.records import dtype_of
from aftershock.model.intensity import IntensityPoint, PricePoint

_MINUTE = dtype_of(Minute)


@dataclass
class Minutes:
    symbols: Sequence[str] = ()  # by slot
    rows: bytearray = field(default_factory=bytearray)

    def take(self, count: int) -> "Minutes":
        """The first so many, which it then no longer holds."""
        size = count * _MINUTE.itemsize
        first = Minutes(self.symbols, self.rows[:size])
        del self.rows[:size]
        return first

    def without(self, slots: Collection[int], symbols: Sequence[str]) -> "Minutes":
        """For when those slots are freed, and so may go to other `symbols`."""
        rows = np.frombuffer(bytes(self.rows), _MINUTE)
        return Minutes(symbols, bytearray(rows[~np.isin(rows["slot"], list(slots))].tobytes()))

    def __len__(self) -> int:
        return len(self.rows) // _MINUTE.itemsize

    def prices(self) -> Iterator[PricePoint]:
        for slot, ts_ns, price, *_ in self._unpacked():
            yield PricePoint(self.symbols[slot], ts_ns, tidy(price))

    def intensities(self) -> Iterator[IntensityPoint]:
        for slot, ts_ns, _, judged_step, recent in self._unpacked():
            if found := rates(judged_step, *recent):
                yield IntensityPoint(self.symbols[slot], ts_ns, *found)

    def _unpacked(self) -> Iterator[Any]:
        return iter(np.frombuffer(bytes(self.rows), _MINUTE).tolist())
