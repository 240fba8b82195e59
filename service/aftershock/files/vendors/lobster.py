"""LOBSTER: a file of messages, and a file with the book after each."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import polars as pl

from aftershock.files.formats.source_file import SourceFile
from aftershock.files.formats.splitting import LINE, SURPLUS, first_numbers, split_block
from aftershock.files.formats.text import TOO_LONG, read_text
from aftershock.files.options import UNKNOWN_DATE, FileError
from aftershock.files.reading import EventChunk, Reading
from aftershock.files.rows.cells import Cells
from aftershock.files.values.dates import date_in_names
from aftershock.files.values.zones import NEW_YORK, midnight_of
from aftershock.model.errors import InputError
from aftershock.model.events import Batch, EventType, TradeEligibility
from aftershock.model.times import SECOND

_NAME = re.compile(r"(.+)_(\d{4}-\d\d-\d\d)_\d+_\d+_(message|orderbook)_\d+\b", re.IGNORECASE)
_KIND = re.compile(r"(?i)message|order_?book")
_MESSAGE_ROW = re.compile(r"\d{1,5}[.,]\d+ [1-7] -?\d+ \d+ -?\d+ -?1( \w*)?")
_MESSAGE = ("seconds", "event", None, "size", "price", None)
_BOOK = ("ask", "ask_size", "bid", "bid_size")
_FILLS, _CROSS, _HALT = (4, 5), 6, 7
_PRICE_SCALE, _EMPTY = 10_000, 9_999_999_999


def is_lobster(source: SourceFile, top: str) -> bool:
    """By its name or, if it was renamed, by its first message."""
    row = first_numbers(top)
    return bool(_NAME.match(source.name) or (row and _MESSAGE_ROW.fullmatch(" ".join(row.cells))))


def messages_of(source: SourceFile) -> SourceFile:
    """A book has no times, so it is read with its messages."""
    twin = _twin(source, "message")
    if twin == source or _NAME.match(source.name):
        return twin
    with suppress(InputError):
        if is_lobster(
            twin, "".join(b.text for b in islice(read_text(twin, None, lambda _: None), 1))
        ):
            return twin
    return source


def read_lobster(source: SourceFile, reading: Reading) -> Iterator[EventChunk]:
    match, options = _NAME.match(source.name), reading.options
    symbol = match[1].upper() if match else options.symbol
    day = date_in_names([match[2]]) if match else options.date or date_in_names(source.names)
    if not symbol or not day:
        fix = ({} if symbol else {"symbol": "NAME"}) | ({} if day else {"date": UNKNOWN_DATE})
        raise FileError(
            f"it holds LOBSTER's messages, but its name does not give the {' or the '.join(fix)}, "
            "as AAPL_2012-06-21_34200000_57600000_message_1.csv would",
            **fix,
        )
    midnight_ns = midnight_of(day, NEW_YORK, reading)
    book = _twin(source, "orderbook")
    if not (has_book := book != source and book.exists()):
        name = book.name if book != source else "its order book"
        reading.note(f"{name} is not beside it, so there are no quotes")
    reading.layout = "LOBSTER" + f", with the quotes of {book.name}" * has_book
    reading.columns = [(str(n), name) for n, name in enumerate(_MESSAGE, 1)]
    books, waiting = _frames(book, _BOOK, reading) if has_book else iter(()), pl.DataFrame()
    for messages in _frames(source, _MESSAGE, reading):
        while len(waiting) < len(messages) and (more := next(books, None)) is not None:
            waiting = pl.concat([waiting, more.drop(LINE)], how="diagonal")
        if has_book and len(waiting) < len(messages):
            raise InputError(f"{book.name} has fewer rows than its messages")
        rows = messages.hstack(waiting[: len(messages)]) if has_book else messages
        waiting = waiting[len(messages) :]
        yield _events(rows, symbol, midnight_ns, reading)
    if len(waiting) or any(map(len, books)):
        raise InputError(f"{book.name} has more rows than its messages")


def _twin(source: SourceFile, kind: str) -> SourceFile:
    def in_its_case(old: re.Match[str]) -> str:
        return kind.upper() if old[0].isupper() else kind.title() if old[0][0].isupper() else kind

    if not (found := [*_KIND.finditer(source.name)]):
        return source
    name, last = source.name, found[-1]
    return source.beside(name[: last.start()] + in_its_case(last) + name[last.end() :])


def _frames(
    source: SourceFile, names: tuple[str | None, ...], reading: Reading
) -> Iterator[pl.DataFrame]:
    row = None
    for block in read_text(source, reading.options.encoding, reading.note):
        if block.is_fragment:  # skipping it would pair each later message with the wrong book
            raise InputError(f"line {block.first_line} of {source.name} is {TOO_LONG}")
        if not (row := row or first_numbers(block.text)):
            raise InputError(f"{source.name} has no rows of numbers")
        rows = block.from_line(row.line) if block.first_line == 1 else block
        deeper_levels = [None] * (len(row.cells) - len(names))
        frame = split_block(rows, [*names, *deeper_levels], row.separator).drop(SURPLUS)
        reading.numbers.settle(frame.drop(LINE), row.separator)
        yield frame


def _events(rows: pl.DataFrame, symbol: str, midnight_ns: int, reading: Reading) -> EventChunk:
    """Each row twice: as the trade that it may be, and then as the quote that it leaves."""
    cells = Cells(rows[np.repeat(np.arange(len(rows)), 2)], reading)
    is_quote = np.arange(len(cells)) % 2 == 1
    seconds, event = cells.numbers("seconds"), cells.numbers("event")
    in_day = (seconds >= 0) & (seconds <= 86_400)
    cells.reject(~in_day, "seconds", "is not a time of day in seconds")
    columns = {name: np.where(is_quote, cells.numbers(name), np.nan) for name in _BOOK}
    columns |= {name: np.where(is_quote, np.nan, cells.numbers(name)) for name in ("price", "size")}
    has_quote = (np.abs(columns["bid"]) < _EMPTY) & (np.abs(columns["ask"]) < _EMPTY)
    if "bid" in cells:
        reading.skip(
            "no_quote", "a side of the book is empty", cells.lines()[is_quote & ~has_quote]
        )
    for name in ("price", "bid", "ask"):
        columns[name] /= _PRICE_SCALE
    batch = Batch.of(
        [symbol],
        type=np.where(is_quote, EventType.QUOTE, EventType.TRADE),
        ts_ns=midnight_ns + np.rint(np.where(in_day, seconds, 0) * SECOND).astype(np.int64),
        eligibility=np.where(
            ~is_quote & (event == _CROSS), TradeEligibility.VOLUME_ONLY, TradeEligibility.SETS_PRICE
        ),
        **columns,
    )
    cells.unreadable = {
        row: each
        for row, each in cells.unreadable.items()
        if row % 2 or row + 1 not in cells.unreadable
    }
    is_trade = np.isin(event, (*_FILLS, _CROSS))
    wanted = np.where(is_quote, has_quote & (event != _HALT), is_trade)
    return cells.accept(batch, wanted & in_day)
