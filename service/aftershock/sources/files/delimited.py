"""CSV with a header that names the contract's columns."""

import csv
import math
from datetime import UTC
from typing import Any

import numpy as np
import polars as pl

from aftershock.errors import InputError
from aftershock.events import NUMBER_COLUMNS, TYPE_CODES, Batch, EventType
from aftershock.sources.conditions import standing_of
from aftershock.sources.files.cells import Cells, at_lines
from aftershock.sources.files.names import contract_names
from aftershock.sources.files.source import FileOptions, Loaded, Source
from aftershock.sources.news import SCORES, with_stories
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
    batch = with_stories(batch, _news(cells, batch), cells.unreadable)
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
            if "ts" in found and (
                found & {"price", "headline", *SCORES} or {"bid", "ask"} <= found
            ):
                columns = [names.get(column, f"#{column}") for column in range(len(header))]
                return Cells("\n".join(top[index + 1 :]), columns, separator, index + 2)
    raise InputError(
        f"no header with ts and either price or bid and ask; the file begins {top[0][:80]!r}"
    )


def _types(cells: Cells) -> np.ndarray:
    """As stated or, where no type is, by the cells that the row fills."""
    stated = cells.text("type").str.to_lowercase()
    cells.reject(~stated.is_in(list(TYPE_CODES)), "type", f"is not one of {', '.join(TYPE_CODES)}")
    kinds = {
        EventType.TRADE: ["price"],
        EventType.QUOTE: ["bid", "ask"],
        EventType.NEWS: ["headline", *SCORES],
    }
    filled = [np.any([cells.text(n).is_not_null() for n in names], 0) for names in kinds.values()]
    inferred = np.select(
        filled, list(kinds), EventType.QUOTE if "bid" in cells else EventType.TRADE
    )
    return stated.replace_strict(TYPE_CODES, default=pl.Series(inferred)).to_numpy()


def _news(cells: Cells, batch: Batch) -> dict[int, dict[str, Any]]:
    rows = np.flatnonzero(batch.columns.type == EventType.NEWS).tolist()
    scores = {name: cells.numbers(name) for name in SCORES if rows and name in cells}
    headlines = cells.text("headline")
    return {
        row: {
            name: float(values[row])
            for name, values in scores.items()
            if not math.isnan(values[row])
        }
        | {"headline": headlines[row] or ""}
        for row in rows
    }


def _standings(cells: Cells) -> np.ndarray | int:
    if "conditions" not in cells:
        return 0
    keys = cells.text("tape").fill_null("") + ":" + cells.text("conditions").fill_null("")
    parts = {key: key.split(":", 1) for key in keys.unique()}
    standings = {key: int(standing_of(letters, tape)) for key, (tape, letters) in parts.items()}
    return keys.replace_strict(standings, return_dtype=pl.UInt8).to_numpy()
