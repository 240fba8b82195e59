"""JSON Lines: what the ingest routes take, one message a line."""

from datetime import UTC
from typing import Any

from aftershock.sources.files.cells import at_lines
from aftershock.sources.files.delimited import ASSUMED_UTC
from aftershock.sources.files.source import FileOptions, Loaded, Source
from aftershock.sources.news import SCORES
from aftershock.sources.wire import (
    Event,
    Parsed,
    Unreadable,
    load_json,
    parse_fields,
    parse_json,
    to_columns,
)
from aftershock.times import lacks_offset


def is_json_lines(source: Source) -> bool:
    return source.text[:1_000].lstrip().startswith(("{", "[{", "[\n", "[ "))


def read_json_lines(source: Source, options: FileOptions) -> Loaded:
    parsed: list[Parsed] = []
    lines: list[int] = []
    for number, line in enumerate(source.text.split("\n"), 1):
        if line.strip():
            events = _parse_line(line, options)
            parsed += events
            lines += [number] * len(events)
    batch, rejections = to_columns(parsed, options.zone or UTC)
    first_times = (event.ts for event in parsed[:100] if isinstance(event, Event))
    assumed = options.zone is None and any(map(lacks_offset, first_times))
    return Loaded(batch, at_lines(rejections, lines), [ASSUMED_UTC] if assumed else [])


def _parse_line(line: str, options: FileOptions) -> list[Parsed]:
    if (events := parse_json(line)) is not None:
        return [*events]
    try:
        document = load_json(line)
    except ValueError as error:
        return [Unreadable(str(error))]
    items = document if isinstance(document, list) else [document]
    return [parse_fields(_completed(fields, options)) for fields in items]


def _completed(fields: Any, options: FileOptions) -> Any:
    """A file, unlike a message, may leave out the type and the symbol."""
    if not isinstance(fields, dict):
        return fields
    filled = {name.lower() for name, value in fields.items() if value is not None}
    is_news = filled & {"headline", *SCORES}
    implied = {"type": "trade" if "price" in filled else "news" if is_news else "quote"}
    return implied | ({"symbol": options.symbol} if options.symbol else {}) | fields
