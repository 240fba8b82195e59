"""Trades, quotes and adjustments as CSV with the contract's columns."""

from typing import IO

import numpy as np
import polars as pl

from aftershock.model.events import TYPE_NAMES, Batch


def write_csv(batch: Batch, file: IO[bytes], header: bool) -> None:
    """The header ends with `ratio` only if its own batch has an adjustment."""
    columns = batch.columns
    frame = pl.DataFrame(
        {
            "type": np.array(TYPE_NAMES)[columns.type],
            "symbol": np.array(batch.symbols)[columns.symbol],
            "ts": columns.ts_ns.astype("datetime64[ns]"),
            **batch.number_fields(),
        }
    )
    text = frame.fill_nan(None).write_csv(include_header=header, datetime_format="%FT%T%.fZ")
    file.write(text.encode())
