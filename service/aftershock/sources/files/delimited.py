"""CSV and its kin: finding the header, or knowing the columns without one."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from aftershock.sources.files.names import fields_of, holds_ticks
from aftershock.sources.files.reading import Piece, Reading
from aftershock.sources.files.source import NotTicksError, Source
from aftershock.sources.files.splitting import SEPARATORS, split_block, split_line
from aftershock.sources.files.table import Rows, read_table
from aftershock.sources.files.text import read_blocks

_HEADER_WITHIN_LINES = 50
_BINANCE_NAME = re.compile(r"([A-Z0-9_]+)-(?:trades|aggTrades|bookTicker)-\d{4}-\d\d")
_NUMBER, _FLAG = r"[\d.,eE+-]+", "true|false"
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
    lines = top.split("\n", _HEADER_WITHIN_LINES)[:_HEADER_WITHIN_LINES]
    named = _BINANCE_NAME.match(source.name) or _BINANCE_NAME.match(source.path.name)
    reading.is_unordered = bool(named)
    header, separator, first_row = _find_header(lines, reading) or _binance_layout(lines, source)
    fields = fields_of(header, reading.options.columns)
    if repeated := [
        cell for cell, field in zip(header, fields, strict=True) if field and header.count(cell) > 1
    ]:
        reading.note(f"two columns are named {repeated[0]!r}, and the first was read")

    def parts() -> Iterator[Rows]:
        for block in read_blocks(source, reading.options.encoding, reading.note):
            rows = block.from_line(first_row) if block.first_line == 1 else block
            yield Rows(header, split_block(rows, fields, separator))

    return read_table(parts, reading, separator, named[1] if named else None)


def _find_header(lines: list[str], reading: Reading) -> _Layout | None:
    for index, line in enumerate(lines):
        for separator in (each for each in SEPARATORS if each in line):
            header = split_line(line, separator)
            if holds_ticks(fields_of(header, reading.options.columns)):
                return _Layout(header, separator, index + 1)
    return None


def _binance_layout(lines: list[str], source: Source) -> _Layout:
    first = next(line for line in [*lines, "?"] if line.strip())
    for separator in SEPARATORS:
        cells = [cell.strip().lower() for cell in split_line(first, separator)]
        layouts = _BINANCE_LAYOUTS | (
            {_BINANCE_QUOTES: (_NUMBER,) * 7} if "-bookTicker-" in source.name else {}
        )
        for names, kinds in layouts.items():
            if len(cells) == len(kinds) and all(map(re.fullmatch, kinds, cells)):
                return _Layout(names.split(), separator, 0)
    raise NotTicksError(
        f"no header with ts and either price or bid and ask; the file begins {first[:80]!r}; "
        "name its columns like --column ts=when --column price=close"
    )
