"""JSON Lines, as the ingest routes take them or with other keys, and one JSON array."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any

import msgspec
import polars as pl

from aftershock.files.names import fields_of, holds_ticks, plain
from aftershock.files.reading import Piece, Reading
from aftershock.files.source import NotTicksError, Source
from aftershock.files.splitting import LINE, trimmed
from aftershock.files.table import Rows, read_table
from aftershock.files.text import LONGEST_LINE, TOO_LONG, Block, read_text
from aftershock.ingest.wire import NOT_PLAIN_JSON, load_json
from aftershock.model.errors import InputError

_BETWEEN_ITEMS = re.compile(r"[\s,\[\]]*")
_BAD_ITEM = f"not valid JSON, or is {TOO_LONG}"
_Records = list[tuple[int, Any]]  # each with its line


class _BadItemError(InputError):
    pass


def is_json(top: str) -> bool:
    """A comment or a code fence may come first."""
    return bool(re.match(r'(\s*(//|#|```).*\n)*\s*(\[\s*)?\{\s*["}]', top[:2_000]))


def read_json(source: Source, top: str, reading: Reading) -> Iterator[Piece]:
    spans_lines = re.match(r"\s*(\[\s*\n|\[?\s*\{\s*\n|\[.*,\s*\n)", top[:100_000])

    def parts() -> Iterator[Rows]:
        blocks, number = read_text(source, reading.options.encoding, reading.note), -1
        groups = _items(blocks) if spans_lines else _by_line(blocks, reading)
        for number, records in enumerate(filter(None, groups)):
            rows = _tabulate(records, reading)
            if not number and not holds_ticks(rows.frame.columns):
                raise NotTicksError(
                    f"no ts and either price or bid and ask among {', '.join(rows.header[:12])}; "
                    "name them like --column ts=when"
                )
            yield rows
        if number < 0:
            line = top.count("\n", 0, top.index("{")) + 1
            raise NotTicksError(f"line {line} is {TOO_LONG}, and is not an array of events")

    return read_table(parts, reading)


def _by_line(blocks: Iterable[Block], reading: Reading) -> Iterator[_Records]:
    """A line that is too long to hold may be an array, and is read item by item."""
    for line, group in groupby(blocks, lambda block: block.first_line if block.is_fragment else 0):
        if not line:
            yield from map(_lines, group)
            continue
        count = 0
        try:
            for records in _items(group):
                count += len(records)
                yield records
        except _BadItemError:
            reading.skip_long_line(line, f"the line is {TOO_LONG}, and not an array of events")
            if count:
                reading.note(
                    f"the rest of line {line} was skipped: its item {count + 1:,} is {_BAD_ITEM}"
                )


def _lines(block: Block) -> _Records:
    records: _Records = []
    for number, line in enumerate(block.text.split("\n"), block.first_line):
        if line := line.strip().removesuffix(","):
            found = _parse(line)
            records += [(number, each) for each in (found if isinstance(found, list) else [found])]
    return records


def _parse(line: str) -> Any:
    with suppress(*NOT_PLAIN_JSON):
        return msgspec.json.decode(line)
    try:
        return load_json(line)
    except ValueError as error:
        return error


def _items(blocks: Iterable[Block]) -> Iterator[_Records]:
    """Reads objects that are laid out over several lines, or along one long line."""
    decoder, text, line, last_line = json.JSONDecoder(), "", 0, 1
    for block in blocks:
        text, at, records, line = text + block.text, 0, [], line or block.first_line
        with suppress(ValueError, RecursionError):
            while True:
                start = _BETWEEN_ITEMS.match(text, at).end()  # type: ignore[union-attr]
                line, at = line + text.count("\n", at, start), start
                item, at = decoder.raw_decode(text, start)
                records.append((line, item))
                line = last_line = line + text.count("\n", start, at)
        text = text[at:]
        if records:
            yield records
        if len(text) > LONGEST_LINE:
            break
    if text:
        raise _BadItemError(f"the item after line {last_line} is {_BAD_ITEM}")


def _tabulate(records: _Records, reading: Reading) -> Rows:
    malformed = [
        (line, str(record) if isinstance(record, ValueError) else "not a JSON object")
        for line, record in records
        if not isinstance(record, dict)
    ]
    rows = [record for _, record in records if isinstance(record, dict)]
    spellings: dict[str, list[str]] = {}
    for key in {key: None for row in rows for key in row}:
        # A key of one letter differs from its capital, as in exchanges' own messages.
        spellings.setdefault(plain(key) if len(key) > 1 else key, []).append(key)
    header = sorted((keys[0] for keys in spellings.values()), key=str.isupper)
    columns = {
        LINE: pl.Series([line for line, row in records if isinstance(row, dict)], dtype=pl.Int64)
    }
    for first, field in zip(header, fields_of(header, reading.options.columns), strict=True):
        if field:
            keys = spellings[plain(first) if len(first) > 1 else first]
            columns[field] = pl.select(
                trimmed(pl.coalesce(_column(rows, key) for key in keys))
            ).to_series()
    return Rows(header, pl.DataFrame(columns), malformed)


def _column(rows: list[dict[str, Any]], key: str) -> pl.Series:
    cells = [None if (value := row.get(key)) is None else str(value) for row in rows]
    try:
        return pl.Series(cells, dtype=pl.String)
    except (UnicodeError, TypeError):  # half of a surrogate pair
        return pl.Series(
            [cell and cell.encode(errors="replace").decode() for cell in cells], dtype=pl.String
        )
