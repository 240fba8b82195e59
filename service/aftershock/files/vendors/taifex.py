"""The Taiwan Futures Exchange's daily file of trades."""

import polars as pl

from aftershock.files.columns.sample import TableSample
from aftershock.files.formats.splitting import LINE
from aftershock.files.reading import Reading
from aftershock.files.rows.cells import Cells


def counts_both_sides(sample: TableSample) -> bool:
    return any("B+S" in name.upper() for name in sample.header)


def as_usual(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if "size" in frame.columns:
        cells = Cells(frame, reading)
        frame = frame.with_columns(size=pl.Series(cells.numbers("size") / 2, nan_to_null=True))
        reading.reject(cells.unreadable.values(), cells.lines())
        frame = frame.filter(~pl.int_range(pl.len()).is_in(list(cells.unreadable)))
    if "suffix" not in frame.columns:
        return frame
    is_spread = frame["suffix"].cast(pl.String).str.contains("/").fill_null(False)
    why = "its price is the difference between two months"
    reading.skip("spread", why, frame[LINE].filter(is_spread).to_numpy())
    return frame.filter(~is_spread)
