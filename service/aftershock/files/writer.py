"""Trades and quotes as CSV with the contract's columns."""

from typing import IO

import numpy as np
import polars as pl

from aftershock.model.events import NUMBER_COLUMNS, TYPE_CODES, Batch


def write_csv(batch: Batch, file: IO[bytes], header: bool) -> None:
    columns = batch.columns
    frame = pl.DataFrame(
        {
            "type": np.array(list(TYPE_CODES))[columns.type],
            "symbol": np.array(batch.symbols)[columns.symbol],
            "ts": columns.ts_ns.astype("datetime64[ns]"),
            **{name: getattr(columns, name) for name in NUMBER_COLUMNS},
        }
    )
    text = frame.fill_nan(None).write_csv(include_header=header, datetime_format="%FT%T%.fZ")
    file.write(text.encode())
