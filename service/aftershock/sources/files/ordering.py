"""Merging files in time order without hiding their late or mistimed ticks from the engine."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.events import Batch
from aftershock.times import SECOND

_OUT_OF_ORDER_NS = 2 * SECOND
_MOST_OUT_OF_ORDER = 0.05


def merge(batches: Sequence[Batch]) -> Batch:
    """Ties go to the earlier batch."""
    if not batches:
        return Batch.concat([])
    arranged, keys = zip(*map(_arrange, batches), strict=True)
    return Batch.concat(arranged)[np.argsort(np.concatenate(keys), kind="stable")]


def _arrange(batch: Batch) -> tuple[Batch, NDArray[np.int64]]:
    """A file in arrival order keeps each symbol's order, as on the wire. Any other is sorted."""
    steps = np.diff(batch.columns.ts_ns)
    if not (steps < 0).any():
        return batch, batch.columns.ts_ns
    if (steps < 0).sum() > 2 * (steps > 0).sum():
        batch = batch[::-1]  # newest first; a sort alone would leave ties backwards
    ts_ns = batch.columns.ts_ns
    # The running time, which one or two stray ticks cannot pull forward.
    ts = pl.col("ts")
    arrival = pl.min_horizontal(ts, ts.shift(-1), ts.shift(-2)).cum_max()
    frame = pl.DataFrame({"ts": ts_ns, "symbol": batch.columns.symbol})
    arrival_ns = frame.select(arrival.over("symbol")).to_series().to_numpy()
    out_of_order = np.mean(ts_ns < arrival_ns - _OUT_OF_ORDER_NS)
    return batch, ts_ns if out_of_order > _MOST_OUT_OF_ORDER else arrival_ns
