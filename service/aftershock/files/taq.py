"""What sets TAQ tables apart: corrections, share classes and the tape."""

import polars as pl

from aftershock.files.reading import Reading
from aftershock.files.splitting import LINE

_STANDS = r"^0*[01]?(\.0)?$"  # never corrected, or holding the corrected figures


def as_usual(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if "correction" in frame.columns:
        stands = frame["correction"].cast(pl.String).str.contains(_STANDS).fill_null(True)
        withdrawn = frame[LINE].filter(~stands).to_numpy()
        reading.skip("withdrawn", "a trade that was cancelled, or a record of that", withdrawn)
        frame = frame.filter(stands)
    if {"symbol", "suffix"} <= set(frame.columns):
        symbol = pl.concat_str("symbol", "suffix", separator=".", ignore_nulls=True)
        frame = frame.with_columns(symbol=symbol)
    if "feed" in frame.columns:
        frame = frame.with_columns(tape=pl.when(pl.col("feed") == "N").then(pl.lit("C")))
    return frame
