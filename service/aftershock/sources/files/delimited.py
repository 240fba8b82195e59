"""CSV with a header that names the contract's columns."""

import csv
from datetime import UTC

import numpy as np
import polars as pl

from aftershock.errors import InputError
from aftershock.events import NUMBER_COLUMNS, TYPE_CODES, Batch, EventType
from aftershock.sources.conditions import standing_of
from aftershock.sources.files.cells import Cells, at_lines
from aftershock.sources.files.names import contract_names
from aftershock.sources.files.source import FileOptions, Loaded, Source
from aftershock.sources.validation import validate
from aftershock.times import lacks_offset

_HEADER_WITHIN_LINES = 20
_SEPARATORS = ",;\t|"
ASSUMED_UTC = "times carry no offset and were read as UTC; --timezone sets another zone"


def read_delimited(source: Source, options: FileOptions) -> Loaded:
    cells = _find_table(source.text)
    if "symbol" not in cells and options.symbol is None:
        raise InputError("no symbol column: name the symbol with --symbol")
    symbols = cells.text("symbol").fill_null(options.symbol or "")
    names = symbols.unique(maintain_order=True).to_list()
    batch = Batch.of(
        names,
        type=_types(cells),
        symbol=symbols.cast(pl.Enum(names)).to_physical().to_numpy(),
        ts_ns=cells.times("ts", options.zone or UTC),
        standing=_standings(cells),
        **{name: cells.numbers(name) for name in NUMBER_COLUMNS},
    )
    batch, rejections = validate(batch, cells.unreadable)
    assumed = options.zone is None and any(map(lacks_offset, cells.text("ts").head(100)))
    return Loaded(batch, at_lines(rejections, cells.lines()), [ASSUMED_UTC] if assumed else [])


def _find_table(text: str) -> Cells:
    top = text.split("\n", _HEADER_WITHIN_LINES)
    for index, line in enumerate(top[:_HEADER_WITHIN_LINES]):
        for separator in _SEPARATORS:
            header = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True))
            names = contract_names(header)
            found = set(names.values())
            if "ts" in found and ("price" in found or {"bid", "ask"} <= found):
                columns = [names.get(column, f"#{column}") for column in range(len(header))]
                return Cells("\n".join(top[index + 1 :]), columns, separator, index + 2)
    raise InputError(
        f"no header with ts and either price or bid and ask; the file begins {top[0][:80]!r}"
    )


def _types(cells: Cells) -> np.ndarray:
    """As stated or, where no type is, a trade if the row has a price."""
    stated = cells.text("type").str.to_lowercase()
    cells.reject(~stated.is_in(list(TYPE_CODES)), "type", f"is not one of {', '.join(TYPE_CODES)}")
    has_price = cells.text("price").is_not_null() | ("bid" not in cells)
    inferred = np.where(has_price, EventType.TRADE, EventType.QUOTE)
    return stated.replace_strict(TYPE_CODES, default=pl.Series(inferred)).to_numpy()


def _standings(cells: Cells) -> np.ndarray | int:
    if "conditions" not in cells:
        return 0
    keys = cells.text("tape").fill_null("") + ":" + cells.text("conditions").fill_null("")
    parts = {key: key.split(":", 1) for key in keys.unique()}
    standings = {key: int(standing_of(letters, tape)) for key, (tape, letters) in parts.items()}
    return keys.replace_strict(standings, return_dtype=pl.UInt8).to_numpy()
