"""Databento's tables. A row may hold a quote and a trade."""

import polars as pl

from aftershock.files.formats.splitting import LINE
from aftershock.files.reading import Reading

_PRICES = ("price", "bid", "ask")
_RAW_UNIT, _RAW_FROM, _NO_PRICE_FROM = 1e9, 1e7, 9e18
_SUSPECT_BOOK = 4


def as_usual(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    frame = _with_prices(frame, reading)
    is_trade = (
        pl.col("action").cast(pl.String).str.to_uppercase() == "T"
        if "action" in frame.columns
        else pl.lit("price" in frame.columns)
    )
    parts = [
        frame.filter(is_trade)
        .with_columns(type=pl.lit("trade"))
        .drop("bid", "ask", "bid_size", "ask_size", strict=False)
    ]
    if {"bid", "ask"} <= set(frame.columns):
        flags = (
            pl.col("flags").cast(pl.Int64, strict=False).fill_null(0)
            if "flags" in frame.columns
            else pl.lit(0)
        )
        usable = (
            pl.col("bid").is_not_null() & pl.col("ask").is_not_null() & (flags & _SUSPECT_BOOK == 0)
        )
        lines = frame.filter(~usable)[LINE].to_numpy()
        reading.skip("no_quote", "a side of the book is empty, or the book is flagged", lines)
        # The quote goes first: in a trade's row it is the book just before the trade.
        parts.insert(
            0,
            frame.filter(usable)
            .with_columns(type=pl.lit("quote"))
            .drop("price", "size", strict=False),
        )
    return pl.concat(parts, how="diagonal").sort(LINE, maintain_order=True)


def _with_prices(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """A raw export counts in billionths, and has a huge number for no price."""
    prices = [reading.numbers.read(frame[name]) for name in _PRICES if name in frame.columns]
    prices = [
        each.set((each.is_nan() | (each >= _NO_PRICE_FROM)).fill_null(True), None)
        for each in prices
    ]
    every_price = pl.concat([each.rename("") for each in prices]).drop_nulls()
    texts = (
        frame[name].cast(pl.String).drop_nulls()
        for name in ("ts", *_PRICES)
        if name in frame.columns
    )
    are_whole = all(each.str.contains(r"^-?\d+$").all() for each in texts)
    is_raw = are_whole or 2 * (every_price >= _RAW_FROM).sum() > len(every_price)
    return frame.with_columns(
        pl.Series(each.name, each.to_numpy() / _RAW_UNIT, nan_to_null=True) if is_raw else each
        for each in prices
    )
