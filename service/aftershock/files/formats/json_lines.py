"""JSON Lines, as the ingest routes take them or with other keys, and one JSON array."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any

import msgspec
import polars as pl

from aftershock.files.columns.mapping import ColumnMap, given_columns, map_columns
from aftershock.files.columns.names import fields_of, holds_prices, plain
from aftershock.files.columns.sample import SAMPLE_ROWS, TableSample
from aftershock.files.formats.source_file import SourceFile
from aftershock.files.formats.splitting import LINE, trimmed
from aftershock.files.formats.text import LONGEST_LINE, TOO_LONG, TextBlock, read_text
from aftershock.files.options import NotTicksError
from aftershock.files.reading import EventChunk, Reading
from aftershock.files.rows.table import TableChunk, read_table
from aftershock.ingest.wire import NOT_PLAIN_JSON, load_json
from aftershock.model.errors import InputError

_BETWEEN_ITEMS = re.compile(r"[\s,\[\]]*")
_BAD_ITEM = f"not valid JSON, or is {TOO_LONG}"
_ENVELOPES = ("data", "results", "result", "trades", "quotes", "ticks")
_Records = list[tuple[int, Any]]  # each with its line


class _BadItemError(InputError):
    pass


def is_json(top: str) -> bool:
    """A comment or a code fence may come first."""
    return bool(re.match(r'(\s*(//|#|```).*\n)*\s*(\[\s*){0,2}\{\s*["}]', top[:2_000]))


def read_json(source: SourceFile, top: str, reading: Reading) -> Iterator[EventChunk]:
    spans_lines = re.match(r"\s*(\[\s*[\n\[]|\[?\s*\{\s*\n|\[.*,\s*\n)", top[:100_000])

    def groups(told: Reading) -> Iterator[_Records]:
        blocks = read_text(source, reading.options.encoding, reading.note)
        return filter(None, _items(blocks) if spans_lines else _by_line(blocks, told))

    if not (first := next(groups(Reading(source.label, reading.options)), None)):
        line = top.count("\n", 0, top.index("{")) + 1
        raise NotTicksError(f"line {line} is {TOO_LONG}, and is not an array of events")
    outer = _keys([record for _, record in first if isinstance(record, dict)])
    is_wrapped = not holds_prices(fields_of(list(outer), given_columns(reading)))
    opened = _unwrapped if is_wrapped else list[tuple[int, Any]]
    rows = [record for _, record in opened(first) if isinstance(record, dict)]
    keys = _keys(rows)
    header = list(keys)

    def first_cells(column: int) -> list[str]:
        return _column(rows[:SAMPLE_ROWS], keys[header[column]]).fill_null("").to_list()

    columns = map_columns(TableSample(header, first_cells, source.names), reading)
    return read_table(
        lambda: (_tabulate(opened(records), columns) for records in groups(reading)),
        columns,
        reading,
    )


def _unwrapped(records: _Records) -> _Records:
    """An API's answer holds its events under one key. Its other keys, such as a symbol, apply."""
    found: _Records = []
    for line, record in records:
        inner = (record.get(key) for key in _ENVELOPES if isinstance(record, dict))
        if (items := next((each for each in inner if isinstance(each, dict | list)), None)) is None:
            found.append((line, record))
            continue
        shared = {key: value for key, value in record.items() if value is not items}
        for item in items if isinstance(items, list) else [items]:
            found.append((line, shared | item if isinstance(item, dict) else item))
    return found


def _by_line(blocks: Iterable[TextBlock], reading: Reading) -> Iterator[_Records]:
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


def _lines(block: TextBlock) -> _Records:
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


def _items(blocks: Iterable[TextBlock]) -> Iterator[_Records]:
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


def _tabulate(records: _Records, columns: ColumnMap) -> TableChunk:
    malformed = [
        (line, str(record) if isinstance(record, ValueError) else "not a JSON object")
        for line, record in records
        if not isinstance(record, dict)
    ]
    rows = [record for _, record in records if isinstance(record, dict)]
    keys, lines = _keys(rows), [line for line, row in records if isinstance(row, dict)]
    frame = {LINE: pl.Series(lines, dtype=pl.Int64)}
    for spellings, field in zip(keys.values(), columns.fields(list(keys)), strict=True):
        if field:
            frame[field] = _column(rows, spellings)
    if columns.layout.rule:  # which relies on the layout's fields
        nothing = pl.repeat(None, len(rows), dtype=pl.String, eager=True)
        frame = dict.fromkeys(filter(None, columns.fields()), nothing) | frame
    return TableChunk(list(keys), pl.DataFrame(frame), malformed)


def _keys(rows: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Each key, with all the ways in which it is spelled."""
    spellings: dict[str, list[str]] = {}
    for key in {key: None for row in rows for key in row}:
        # A key of one letter differs from its capital, as in exchanges' own messages.
        spellings.setdefault(plain(key) if len(key) > 1 else key, []).append(key)
    return {keys[0]: keys for keys in sorted(spellings.values(), key=lambda k: k[0].isupper())}


def _column(rows: list[dict[str, Any]], keys: list[str]) -> pl.Series:
    return pl.select(trimmed(pl.coalesce(_cells(rows, key) for key in keys))).to_series()


def _cells(rows: list[dict[str, Any]], key: str) -> pl.Series:
    cells = [None if (value := row.get(key)) is None else str(value) for row in rows]
    try:
        return pl.Series(cells, dtype=pl.String)
    except (UnicodeError, TypeError):  # half of a surrogate pair
        return pl.Series(
            [cell and cell.encode(errors="replace").decode() for cell in cells], dtype=pl.String
        )
