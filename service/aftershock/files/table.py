"""Tables with named columns, whatever they were stored in, as events."""

import math
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aftershock.files import databento, taq
from aftershock.files.cells import Cells, without_absent
from aftershock.files.names import check_header, plain, vendor_of
from aftershock.files.reading import Piece, Reading
from aftershock.files.timestamps import TimeReader, dates_in, with_date
from aftershock.files.zones import NEW_YORK
from aftershock.ingest.arrow import coded
from aftershock.ingest.conditions import eligibility_of, letter_for_ids
from aftershock.ingest.news import SCORES, with_stories
from aftershock.model.errors import InputError
from aftershock.model.events import NUMBER_COLUMNS, TYPE_CODES, Batch, EventType, Reason

_MAY_BE_ABSENT = ("conditions", "tape", "suffix", "correction")
_TYPES = TYPE_CODES | {"t": EventType.TRADE.value, "q": EventType.QUOTE.value}
_TYPES |= dict.fromkeys(("buy", "sell", "match"), EventType.TRADE.value)


class Rows(NamedTuple):
    header: Sequence[str]  # as the file has it
    frame: pl.DataFrame  # with columns named by field
    malformed: Sequence[tuple[int, str]] = ()  # the lines that gave no row, and why


def read_table(
    parts: Callable[[], Iterator[Rows]],
    reading: Reading,
    separator: str = ",",
    symbol: str | None = None,
) -> Iterator[Piece]:
    """`parts` is called again if dates or numbers are in doubt. `symbol` is from the name."""

    def every_date() -> Iterator[str]:
        return (date for rows in parts() for date in dates_in(_times(rows.frame)))

    def every_number() -> Iterator[list[pl.Series]]:
        return (_numeric(_without_other_ratios(rows.frame)) for rows in parts())

    times, seen = TimeReader(reading.options, every_date, reading.note), set[str]()
    for header, frame, malformed in parts():
        reading.skip_malformed(malformed)
        seen.update(map(plain, header))
        check_header(header, reading.options.columns)
        frame = _without_other_ratios(frame)
        reading.numbers.settle(_numeric(frame), separator, every_number)
        frame = frame.with_columns(
            without_absent(frame[name]) for name in _MAY_BE_ABSENT if name in frame.columns
        )
        if {"exchange", "symbol"} <= set(frame.columns):
            reading.listings.update(frame.select("symbol", "exchange").unique().iter_rows())
        vendor = vendor_of(header)
        if vendor == "taq":
            frame = taq.as_usual(frame, reading)
        elif vendor == "databento":
            frame = databento.as_usual(frame, reading)
        elif vendor == "massive" and "conditions" in frame.columns:
            frame = frame.with_columns(_as_letters(frame["conditions"]))
        yield _events(Cells(frame.with_columns(ts=_times(frame)), reading), times, vendor, symbol)
    for name, column in reading.options.columns.items():
        if column and plain(column) not in seen:
            reading.note(f"it has no column {column!r} for --column {name}")


def _numeric(frame: pl.DataFrame) -> list[pl.Series]:
    return [frame[name] for name in (*NUMBER_COLUMNS, *SCORES, "ratio") if name in frame.columns]


def _without_other_ratios(frame: pl.DataFrame) -> pl.DataFrame:
    """Ticks may have a `ratio` of their own, so it is kept only where it may be an adjustment's."""
    if "ratio" not in frame.columns:
        return frame
    others = [name for name in (*NUMBER_COLUMNS, *SCORES, "headline") if name in frame.columns]
    is_read = pl.all_horizontal(True, *(without_absent(frame[name]).is_null() for name in others))
    if "type" in frame.columns:
        is_stated = pl.col("type").cast(pl.String).str.to_lowercase() == "adjustment"
        is_read = is_stated.fill_null(is_read)
    return frame.with_columns(ratio=pl.when(is_read).then("ratio"))


def _as_letters(ids: pl.Series) -> pl.Series:
    letters = {text: letter_for_ids(text) for text in ids.cast(pl.String).drop_nulls().unique()}
    return ids.cast(pl.String).replace_strict(letters, default=None, return_dtype=pl.String)


def _times(frame: pl.DataFrame) -> pl.Series:
    if "ts" not in frame.columns:
        return pl.repeat(None, len(frame), dtype=pl.String, eager=True)
    return with_date(frame["ts"], frame["date"]) if "date" in frame.columns else frame["ts"]


def _events(cells: Cells, times: TimeReader, vendor: str | None, symbol: str | None) -> Piece:
    names, codes = _symbols(cells, symbol or cells.reading.options.symbol)
    keys = np.array([zlib.crc32(name.encode()) for name in names], np.uint32).view(np.int32)
    ts_ns, faults = times.read(cells.frame["ts"], keys[codes], NEW_YORK if vendor == "taq" else UTC)
    cells.reject_rows(faults, "ts", Reason.BAD_TIME)
    numbers = {name: cells.numbers(name) for name in NUMBER_COLUMNS if name in cells}
    types = _types(cells)
    batch = Batch.of(
        names, type=types, symbol=codes, ts_ns=ts_ns, eligibility=_eligibilities(cells), **numbers
    )
    batch.set_ratios(cells.numbers("ratio") if "ratio" in cells else np.nan)
    batch = with_stories(batch, _news(cells, batch), cells.unreadable)
    return cells.accept(batch, venues=_venues(cells, types))


def _symbols(cells: Cells, default: str | None) -> tuple[list[str], NDArray[np.int32]]:
    if "symbol" not in cells and default is None:
        raise InputError(
            "no symbol column: name the symbol with --symbol, or its column with --column"
        )
    names, codes = coded(cells.text("symbol").fill_null(default or "").to_arrow())
    return [unicodedata.normalize("NFC", name) for name in names], codes


def _types(cells: Cells) -> NDArray[np.uint8]:
    """A row has the type that it states, or else the type that its filled cells suggest."""
    stated = cells.text("type")
    names, codes = coded(stated.to_arrow())
    types = pl.Series([_TYPES.get(name.lower()) for name in names], dtype=pl.UInt8).gather(codes)
    if not types.null_count():
        return types.to_numpy()
    why = f"is not one of {', '.join(TYPE_CODES)}; --column type= ignores that column"
    cells.reject((types.is_null() & stated.is_not_null()).to_numpy(), "type", why)
    filled = [cells.filled("price"), cells.filled("bid", "ask"), cells.filled("headline", *SCORES)]
    if (filled[0] & filled[1] & stated.is_null().to_numpy()).any():
        cells.reading.note(
            "rows with a price and a quote were read as trades; --column price= reads the quotes"
        )
    filled.append(cells.filled("ratio"))
    if (filled[-1] & stated.is_null().to_numpy()).any():
        cells.reading.note(
            "rows with only a ratio were read as adjustments; --column ratio= ignores that column"
        )
    kinds = [EventType.TRADE, EventType.QUOTE, EventType.NEWS, EventType.ADJUSTMENT]
    inferred = np.select(filled, kinds, EventType.QUOTE if "bid" in cells else EventType.TRADE)
    return types.fill_null(pl.Series(inferred, dtype=pl.UInt8)).to_numpy()


def _news(cells: Cells, batch: Batch) -> dict[int, dict[str, Any]]:
    if not (rows := np.flatnonzero(batch.columns.type == EventType.NEWS).tolist()):
        return {}
    scores = {name: cells.numbers(name) for name in SCORES if name in cells}
    headlines, codes = coded(cells.text("headline").to_arrow())  # so that equal ones are shared
    return {
        row: {name: float(each[row]) for name, each in scores.items() if not math.isnan(each[row])}
        | {"headline": headlines[codes[row]]}
        for row in rows
    }


def _eligibilities(cells: Cells) -> NDArray[np.uint8] | int:
    if "conditions" not in cells or not len(cells):
        return 0
    keys = cells.text("tape").fill_null("") + ":" + cells.text("conditions").fill_null("")
    parts = {key: key.split(":", 1) for key in keys.unique()}
    eligibilities = {
        key: int(eligibility_of(letters, tape)) for key, (tape, letters) in parts.items()
    }
    return keys.replace_strict(eligibilities, return_dtype=pl.UInt8).to_numpy()


def _venues(cells: Cells, types: NDArray[np.uint8]) -> NDArray[np.uint32] | None:
    """Gives a venue the same number in every file. A row that is not a venue's quote gets 0."""
    if "venue" not in cells or "bid" not in cells or not len(cells):
        return None
    venues = cells.text("venue").fill_null("")
    numbers = {name: zlib.crc32(name.upper().encode()) or 1 for name in venues.unique()}
    is_quote = types == EventType.QUOTE
    return np.asarray(venues.replace_strict(numbers, return_dtype=pl.UInt32).to_numpy() * is_quote)
