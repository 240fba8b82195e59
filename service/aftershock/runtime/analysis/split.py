"""Events by symbol and by trading day."""

from collections.abc import Iterator

import numpy as np

from aftershock.engine.calendars import trading_days
from aftershock.events import Batch
from aftershock.stats.arrays import Integers


def by_symbol(batch: Batch) -> Iterator[tuple[str, Batch]]:
    """In order of name. Each symbol's events keep their order."""
    groups = {
        batch.symbols[code]: rows for code, rows in _groups(batch.columns.symbol.astype(np.int64))
    }
    for symbol in sorted(groups):
        yield symbol, batch[groups[symbol]]


def by_day(batch: Batch, calendar: str) -> Iterator[tuple[int, Batch]]:
    """Sorted by time, without what falls outside the calendar's sessions."""
    batch = batch[np.argsort(batch.columns.ts_ns, kind="stable")]
    for day, rows in _groups(trading_days(calendar, batch.columns.ts_ns)):
        if day >= 0:
            yield day, batch[rows]


def _groups(keys: Integers) -> Iterator[tuple[int, Integers]]:
    order = np.argsort(keys, kind="stable")
    values, firsts = np.unique(keys[order], return_index=True)
    return zip(values.tolist(), np.split(order, firsts[1:]), strict=False)
