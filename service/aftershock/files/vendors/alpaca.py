"""Alpaca's stream, in which trades and quotes come among messages of other kinds."""

import polars as pl

from aftershock.files.columns.sample import TableSample
from aftershock.files.formats.splitting import LINE
from aftershock.files.reading import Reading
from aftershock.files.rows.cells import only_where

# Where a block has only one of `s` and `S`, both names find it, and the later one counts.
KEYS = {"size": "s", "symbol": "S", "ts": "t", "type": "T"}
_TICKS = ("t", "q")


def is_stream(sample: TableSample) -> bool:
    if not {"T", "S", "t"} <= set(sample.header):
        return False
    return not sample.words(sample.header.index("T")).isdisjoint(_TICKS)


def as_usual(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    if "type" not in frame.columns:
        return frame
    kinds = frame["type"].cast(pl.String).str.to_lowercase()
    is_amendment = kinds.is_in(["x", "c"]).fill_null(False)
    is_tick = kinds.is_in(_TICKS).fill_null(True)
    for reason, why, rows in (
        ("withdrawn", "it cancels or corrects an earlier trade, which remains", is_amendment),
        ("other_kind", "a message that is neither a trade nor a quote", ~is_tick & ~is_amendment),
    ):
        reading.skip(reason, why, frame[LINE].filter(rows).to_numpy())
    if "conditions" in frame.columns:
        # The letters mean other things on a quote, and on an option, which has no tape.
        is_trade = kinds.eq_missing("t") & frame["conditions"].is_not_null()
        has_tape = frame["tape"].is_not_null() if "tape" in frame.columns else is_trade & False
        if (is_trade & ~has_tape).any():
            reading.note("the conditions of trades without a tape, such as options, were not used")
        frame = only_where(frame, is_trade & has_tape, "conditions")
    return frame.filter(is_tick)
