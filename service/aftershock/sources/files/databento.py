"""Databento's trades, tbbo and mbp tables. A row may hold a quote and a trade."""

import polars as pl

from aftershock.sources.files.reading import Reading
from aftershock.sources.files.splitting import LINE

_PRICES = ("price", "bid", "ask")
_RAW_UNIT, _RAW_FROM, _NO_PRICE_FROM = 1e9, 1e7, 9e18
_SUSPECT_BOOK = 4


def as_usual(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    frame = _with_prices(frame, reading)
    if "symbol" not in frame.columns and not reading.options.symbol:
        frame = frame.with_columns(symbol="instrument")
    is_trade = (
        pl.col("action").cast(pl.String).str.to_uppercase() == "T"
        if "action" in frame.columns
        else pl.lit(True)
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
    is_raw = (pl.concat([each.rename("") for each in prices]) >= _RAW_FROM).sum() * 2 > sum(
        each.count() for each in prices
    )
    return frame.with_columns(
        pl.Series(each.name, each.to_numpy() / _RAW_UNIT, nan_to_null=True) if is_raw else each
        for each in prices
    )
