"""Planting crashes, ramps, halts and gaps in real ticks."""

import numpy as np

from aftershock.model.events import Batch, EventType
from aftershock.model.times import MILLISECOND, SECOND


def scaled(batch, factors):
    """Prices stay on a grid of cents."""
    names = ("price", "bid", "ask")
    prices = {name: np.round(getattr(batch.columns, name) * factors, 2) for name in names}
    return Batch(batch.symbols, batch.columns._replace(**prices))


def along(batch, start_ns, seconds, changes):
    """The change is linear between the given times, and keeps its last value."""
    since_s = (batch.columns.ts_ns - start_ns) / SECOND
    return scaled(batch, 1 + np.interp(since_s, seconds, changes))


def spike(batch, start_ns, size):
    """Down and back in 300 ms, with a tick every 10 ms, like the last one that set the price."""
    columns = batch.columns
    is_quote = columns.type == EventType.QUOTE
    usable = is_quote if is_quote.any() else columns.eligibility == 0
    extra = batch[np.full(31, np.flatnonzero(usable & (columns.ts_ns < start_ns))[-1])]
    extra.columns.ts_ns[:] = start_ns + np.arange(31) * 10 * MILLISECOND
    both = Batch.concat([batch, extra])
    both = both[np.argsort(both.columns.ts_ns, kind="stable")]
    return along(both, start_ns, [0, 0.15, 0.3], [0, -size, 0])


def ramp(batch, start_ns, size):
    return along(batch, start_ns, [0, 3_600], [0, -size])


def flash_crash(batch, start_ns, size):
    """Down in two minutes, and back in three."""
    return along(batch, start_ns, [0, 120, 300], [0, -size, 0])


def reopening(batch, start_ns, size):
    return scaled(batch, np.where(batch.columns.ts_ns >= start_ns, 1 - size, 1))


def halt(batch, start_ns, size):
    """For the ten minutes before `start_ns`."""
    ts_ns = batch.columns.ts_ns
    is_trading = (ts_ns < start_ns - 600 * SECOND) | (ts_ns >= start_ns)
    return reopening(batch[is_trading], start_ns, size)
