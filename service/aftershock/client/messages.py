"""Packing events into numbered messages. Each comes with its count of events."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import msgspec

from aftershock.model.python_values import as_json_value

_EVENTS_PER_MESSAGE, _ROWS_PER_MESSAGE = 10_000, 50_000

Numbering = Callable[[], dict[str, Any]]


def as_json(events: Any, numbering: Numbering) -> Iterator[tuple[int, bytes]]:
    waiting = iter([events] if isinstance(events, Mapping) else events)
    while message := list(itertools.islice(waiting, _EVENTS_PER_MESSAGE)):
        numbered = numbering() | {"events": message}
        yield len(message), msgspec.json.encode(numbered, enc_hook=as_json_value)


def as_arrow(frame: Any, numbering: Numbering) -> Iterator[tuple[int, bytes]]:
    import pyarrow as pa  # which a client that sends no frame need not wait for

    from aftershock.ingest.arrow_ipc import COLUMNS

    if hasattr(frame, "iloc"):  # pandas may have a field as its index, and anything in a column
        named = frame.reset_index([n for n in frame.index.names if n in COLUMNS and n not in frame])
        frame = named[[name for name in named.columns if name in COLUMNS]]
    table = pa.table(frame)
    table = table.select([n for n, name in enumerate(table.column_names) if name in COLUMNS])
    # A slice of views would bring all the frame's text along.
    plain = [
        f.with_type(pa.large_string()) if f.type == pa.string_view() else f for f in table.schema
    ]
    for start in range(0, len(table), _ROWS_PER_MESSAGE):
        rows = table.slice(start, _ROWS_PER_MESSAGE).cast(pa.schema(plain))
        metadata = {name: str(value) for name, value in numbering().items()}
        rows, sink = rows.replace_schema_metadata(metadata), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, rows.schema) as stream:
            stream.write_table(rows.combine_chunks())
        yield len(rows), sink.getvalue().to_pybytes()
