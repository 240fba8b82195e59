"""JSON Lines, as the ingest routes take them or with other keys, and one JSON array."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import msgspec
import polars as pl

from aftershock.errors import InputError
from aftershock.sources.files.names import fields_of, holds_ticks, plain
from aftershock.sources.files.reading import Piece, Reading
from aftershock.sources.files.source import NotTicksError, Source
from aftershock.sources.files.splitting import LINE, trimmed
from aftershock.sources.files.table import Rows, read_table
from aftershock.sources.files.text import BLOCK_BYTES, Block, read_blocks
from aftershock.sources.wire import NOT_PLAIN_JSON, load_json

_BETWEEN_ITEMS = re.compile(r"[\s,\[\]]*")
_Records = list[tuple[int, Any]]  # each with its line


def is_json(top: str) -> bool:
    """A comment or a code fence may come first."""
    return bool(re.match(r'(\s*(//|#|```).*\n)*\s*(\[\s*)?\{\s*["}]', top[:2_000]))


def read_json(source: Source, top: str, reading: Reading) -> Iterator[Piece]:
    spans_lines = re.match(r"\s*(\[\s*\n|\[?\s*\{\s*\n|\[.*,\s*\n)", top[:100_000])

    def parts() -> Iterator[Rows]:
        blocks = read_blocks(source, reading.options.encoding, reading.note)
        groups = _items(blocks) if spans_lines else map(_lines, blocks)
        for number, records in enumerate(groups):
            rows = _tabulate(records, reading)
            if not number and not holds_ticks(rows.frame.columns):
                raise NotTicksError(
                    f"no ts and either price or bid and ask among {', '.join(rows.header[:12])}; "
                    "name them like --column ts=when"
                )
            yield rows

    return read_table(parts, reading)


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
    """Of objects that are laid out over several lines."""
    decoder, text, line = json.JSONDecoder(), "", 1
    for block in blocks:
        text, at, records = text + block.text, 0, []
        with suppress(ValueError, RecursionError):
            while (start := _BETWEEN_ITEMS.match(text, at).end()) < len(text):  # type: ignore[union-attr]
                item, end = decoder.raw_decode(text, start)
                records.append((line + text.count("\n", at, start), item))
                line, at = line + text.count("\n", at, end), end
        text = text[at:]
        if records:
            yield records
        if len(text) > BLOCK_BYTES:
            break
    if not _BETWEEN_ITEMS.fullmatch(text):
        raise InputError(f"the item after line {line} is not valid JSON")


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
