"""MetaTrader 5 ticks. A row may repeat the last trade or quote; its flags say what is new."""

import polars as pl

from aftershock.files.reading import Reading
from aftershock.files.rows.cells import only_where

_BID, _ASK, _LAST, _VOLUME = 2, 4, 8, 16


def as_usual(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    return only_where(frame, _is_trade(frame, reading), "price", "size")


def from_python(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    is_quote = _has(frame, reading, _BID | _ASK) | ~_is_trade(frame, reading)
    frame = only_where(as_usual(frame, reading), is_quote, "bid", "ask")
    # It counts from 1970 on the broker's clock, so it is a wall-clock time, and no true epoch.
    ms = frame["ts"].cast(pl.Int64, strict=False)
    if frame["ts"].dtype == pl.Datetime or not ms.is_between(1e11, 4e12).fill_null(False).all():
        return frame
    return frame.with_columns(ms.cast(pl.Datetime("ms")))


def _is_trade(frame: pl.DataFrame, reading: Reading) -> pl.Series:
    if "price" not in frame.columns:
        return pl.repeat(False, len(frame), eager=True)
    has_price = reading.numbers.read(frame["price"]).ne_missing(0) & frame["price"].is_not_null()
    return _has(frame, reading, _LAST | _VOLUME) & has_price


def _has(frame: pl.DataFrame, reading: Reading, bits: int) -> pl.Series:
    """A row without flags is taken for all that it holds."""
    flags = reading.numbers.read(frame["flags"]).cast(pl.Int64, strict=False)
    return (flags.fill_null(bits) & bits) != 0
