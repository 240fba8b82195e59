"""Sierra Chart's intraday export. One trade has the ask as its high and the bid as its low."""

import numpy as np
import polars as pl

from aftershock.files.columns.names import plain
from aftershock.files.columns.sample import TableSample
from aftershock.files.reading import Reading
from aftershock.files.rows.cells import only_where


def is_of_ticks(sample: TableSample) -> bool:
    """A bar of one trade would have no range."""
    names = [*map(plain, sample.header)]
    opens, highs, lows, lasts, counts = (
        sample.numbers(names.index(name))
        for name in ("open", "high", "low", "last", "numberoftrades")
    )
    # An open of zero or less is a marker, and no price.
    is_tick = (counts == 1) & (highs > lows) & (~(opens > 0) | (opens == lasts))
    return 2 * int(np.sum(is_tick)) > len(is_tick)


def as_usual(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if not {"trades", "bid", "ask"} <= set(frame.columns):
        return frame
    counts, bids, asks = (reading.numbers.read(frame[name]) for name in ("trades", "bid", "ask"))
    if (counts > 1).any():
        reading.note(
            "some rows are bars of several trades, and were read as one trade at the close"
        )
    # Where no quote was recorded, the high and the low repeat the price or are zero.
    return only_where(frame, (counts == 1) & (bids > 0) & (asks > 0) & (bids != asks), "bid", "ask")
