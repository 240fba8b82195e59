"""Feeds that send the whole state of a market at each change, whether or not it traded."""

import polars as pl

from aftershock.files.reading import Reading
from aftershock.files.rows.cells import only_where

_NO_PRICE_FROM = 1e300  # CTP writes the largest float


def without_empty_trades(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if "size" not in frame.columns:
        return frame
    return only_where(frame, reading.numbers.read(frame["size"]).ne_missing(0), "price", "size")


def from_ctp(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    for side in {"bid", "ask"} & set(frame.columns):
        is_empty = (reading.numbers.read(frame[side]) > _NO_PRICE_FROM).fill_null(False)
        frame = frame.with_columns(pl.when(is_empty).then(0).otherwise(side).alias(side))
    is_evening = frame["ts"].cast(pl.String).str.contains(r"^2\d:")
    if {"date", "trading_day"} <= set(frame.columns):
        is_evening &= frame["date"].cast(pl.String) == frame["trading_day"].cast(pl.String)
    if is_evening.any():
        reading.note(
            "its evening rows carry the trading day, which on some exchanges is the next business "
            "day, so they may be dated too late"
        )
    return frame
