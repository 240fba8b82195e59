"""CSV and its kin: finding the header, or knowing the columns without one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from aftershock.files.ahead import ahead
from aftershock.files.names import fields_of, holds_ticks, vendor_of
from aftershock.files.options import Decimal
from aftershock.files.reading import Piece, Reading
from aftershock.files.source import NotTicksError, Source
from aftershock.files.splitting import (
    LINE,
    SEPARATORS,
    first_numbers,
    split_block,
    split_line,
    split_typed,
    top_lines,
)
from aftershock.files.table import Rows, read_table
from aftershock.files.text import Block, read_blocks
from aftershock.model.errors import InputError
from aftershock.model.events import NUMBER_COLUMNS

_BINANCE_NAME = re.compile(r"([A-Z0-9_]+)-(?:trades|aggTrades|bookTicker)-\d{4}-\d\d")
_EPOCH = re.compile(r"[1-9]\d{9,18}")
_NUMBER, _FLAG = r"[\d.,eE\s+-]+", r"[^\W\d]+"  # true or false, in any language
# Binance's dumps without a header, by the kinds of their cells.
_BINANCE_LAYOUTS = {
    "id price size value ts maker best": (*[_NUMBER] * 5, _FLAG, _FLAG),
    "id price size value ts maker": (*[_NUMBER] * 5, _FLAG),
    "id price size first last_id ts maker best": (*[_NUMBER] * 6, _FLAG, _FLAG),
    "id price size first last_id ts maker": (*[_NUMBER] * 6, _FLAG),
}
_BINANCE_QUOTES = "id bid bid_size ask ask_size ts sent"


class _Layout(NamedTuple):
    header: list[str]
    separator: str
    first_row: int  # among the lines


def read_delimited(source: Source, top: str, reading: Reading) -> Iterator[Piece]:
    """`top` is the start of the file."""
    named = _BINANCE_NAME.match(source.name) or _BINANCE_NAME.match(source.path.name)
    reading.is_unordered = bool(named)
    header, separator, first_row = find_header(top, reading) or _binance_layout(top, source)
    fields = fields_of(header, reading.options.columns)
    if repeated := [
        cell for cell, field in zip(header, fields, strict=True) if field and header.count(cell) > 1
    ]:
        reading.note(f"two columns are named {repeated[0]!r}, and the first was read")

    vendor = vendor_of(header)

    def split(block: Block) -> Rows:
        rows, frame = block.from_line(first_row) if block.first_line == 1 else block, None
        # Vendors' own rules may look at how a number is written.
        if block.first_line > 1 and not vendor and reading.numbers.decimal == Decimal.POINT:
            frame = split_typed(rows, fields, separator, _types_in(rows, fields, separator))
        if frame is None:
            frame = split_block(rows, fields, separator)
        _refuse_other_headers(rows, frame, fields, separator, reading)
        return Rows(header, frame)

    def parts() -> Iterator[Rows]:
        return ahead(map(split, read_blocks(source, reading)))

    return read_table(parts, reading, separator, named[1] if named else None)


def _types_in(block: Block, fields: list[str | None], separator: str) -> dict[str, pl.DataType]:
    first = dict(
        zip(fields, split_line(block.text[: block.text.index("\n")], separator), strict=False)
    )
    types: dict[str, pl.DataType] = dict.fromkeys(NUMBER_COLUMNS, pl.Float64())
    return types | {"ts": pl.Int64()} if _EPOCH.fullmatch(first.get("ts", "")) else types


def _refuse_other_headers(
    block: Block, frame: pl.DataFrame, fields: list[str | None], separator: str, reading: Reading
) -> None:
    """Files that were joined may have their columns in different orders."""
    if frame["ts"].dtype != pl.String:
        return
    if len(wordy := frame[LINE].filter(~frame["ts"].str.contains(r"\d")).head(100)):
        lines = block.text.split("\n")
        for line in wordy:
            others = fields_of(
                split_line(lines[line - block.first_line], separator), reading.options.columns
            )
            if holds_ticks(others) and others != fields:
                raise InputError(
                    f"line {line} is a second header, with other columns: give the files apart"
                )


def find_header(top: str, reading: Reading) -> _Layout | None:
    for index, line in enumerate(top_lines(top)):
        for separator in (each for each in SEPARATORS if each in line):
            header = split_line(line, separator)
            if holds_ticks(fields_of(header, reading.options.columns)):
                return _Layout(header, separator, index + 1)
    return None


def _binance_layout(top: str, source: Source) -> _Layout:
    if row := first_numbers(top):
        is_known = _BINANCE_NAME.match(source.name) or row.cells[-1].lower() in ("true", "false")
        quotes = {_BINANCE_QUOTES: (_NUMBER,) * 7} if "-bookTicker-" in source.name else {}
        for names, kinds in (_BINANCE_LAYOUTS | quotes).items() if is_known else ():
            if len(row.cells) == len(kinds) and all(map(re.fullmatch, kinds, row.cells)):
                return _Layout(names.split(), row.separator, row.line)
    first = top.lstrip().partition("\n")[0]
    raise NotTicksError(
        f"no header with ts and either price or bid and ask; the file begins {first[:80]!r}; "
        "name its columns like --column ts=when --column price=close"
    )
