"""The loop over messages: each is one event, an array, or a numbered batch."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.kernel.entry_points import entry_point
from aftershock.engine.kernel.records import Record, Table, cold, compiled, inlined
from aftershock.ingest.limits import MAX_EVENT_BYTES
from aftershock.ingest.scan.events import EventColumns, read_event
from aftershock.ingest.scan.numbers import read_whole
from aftershock.ingest.scan.symbols import Symbols
from aftershock.ingest.scan.tokens import (
    CLOSE_ARRAY,
    CLOSE_OBJECT,
    COLON,
    COMMA,
    OPEN_ARRAY,
    OPEN_OBJECT,
    SPACE,
    UNUSUAL,
    Text,
    name_table,
    peek,
    read_name,
    skip_mark,
    skip_spaces,
    skip_string,
)

_ENVELOPE = name_table(["producer_id", "batch_number", "events"])
_PRODUCER_ID, _BATCH_NUMBER, _EVENTS = range(len(_ENVELOPE))
_LONGEST_PRODUCER_ID = 128
# Of an event, and of all that is around the events. The limit itself is for the general decoder.
_LONGEST_PART = MAX_EVENT_BYTES // 4


class MessageBounds(Record):
    """What the scan found in one message."""

    start: int  # its first row
    stop: int
    producer_start: int  # in the text; 0 unless the message is numbered
    producer_stop: int
    batch_number: int
    array_bytes: int


@cold
def _read_array(
    text: Text, at: int, found: MessageBounds, rows: EventColumns, symbols: Symbols
) -> int:
    if peek(text, at) != OPEN_ARRAY:
        return UNUSUAL
    first = at
    while True:
        before = at
        at = read_event(text, skip_spaces(text, at + 1), rows, found.stop, symbols)
        at = skip_spaces(text, at)
        if at - before > _LONGEST_PART:
            return UNUSUAL
        found.stop += 1
        if peek(text, at) != COMMA:
            found.array_bytes = at - first
            return at + 1 if peek(text, at) == CLOSE_ARRAY else UNUSUAL


@compiled
def _read_producer_id(text: Text, at: int, found: MessageBounds) -> int:
    end = skip_string(text, at)
    found.producer_start, found.producer_stop = at + 1, end - 1
    for index in range(found.producer_start, found.producer_stop):
        if peek(text, index) == SPACE:
            return UNUSUAL
    return (
        end if 0 < found.producer_stop - found.producer_start <= _LONGEST_PRODUCER_ID else UNUSUAL
    )


@inlined
def _read_envelope(
    text: Text, at: int, found: MessageBounds, rows: EventColumns, symbols: Symbols
) -> int:
    """It has its three fields, in any order, and no others."""
    seen = 0
    for place in range(len(_ENVELOPE)):
        at, field = read_name(text, skip_mark(text, at, COMMA if place else OPEN_OBJECT), _ENVELOPE)
        at = skip_mark(text, at, COLON)
        if field == len(_ENVELOPE) or seen & 1 << field:
            return UNUSUAL
        seen |= 1 << field
        if field == _PRODUCER_ID:
            at = _read_producer_id(text, at, found)
        elif field == _BATCH_NUMBER:
            at, found.batch_number = read_whole(text, at)
        else:
            at = _read_array(text, at, found, rows, symbols)
    return skip_mark(text, at, CLOSE_OBJECT)


@inlined
def _read_message(
    text: Text, at: int, found: MessageBounds, rows: EventColumns, symbols: Symbols
) -> int:
    at = skip_spaces(text, at)
    if peek(text, at) == OPEN_ARRAY:
        return _read_array(text, at, found, rows, symbols)
    if read_name(text, skip_mark(text, at, OPEN_OBJECT), _ENVELOPE)[1] < len(_ENVELOPE):
        return _read_envelope(text, at, found, rows, symbols)
    found.stop += 1
    return read_event(text, at, rows, found.start, symbols)


@inlined
def _scan(
    text: Text,
    lengths: NDArray[np.int64],
    found: Table[MessageBounds],
    rows: EventColumns,
    symbols: Symbols,
    most_events: int,
) -> int:
    """Returns how many messages come before the first unusual one, which leaves no symbols."""
    start, row = 1, 0
    for index in range(len(lengths)):
        own, symbols_before = found[index], symbols.used[0]
        own.start = own.stop = row
        end = skip_spaces(text, _read_message(text, start, own, rows, symbols))
        is_long = own.stop - row > most_events or lengths[index] - own.array_bytes > _LONGEST_PART
        if end != start + lengths[index] or is_long:
            symbols.used[0] = symbols_before
            return index
        start, row = end + 1, own.stop
    return len(lengths)


def _entry_point(digest: int) -> Callable[..., int]:
    def scan(
        text: Text,
        lengths: NDArray[np.int64],
        found: Table[MessageBounds],
        rows: EventColumns,
        symbols: Symbols,
        most_events: int,
    ) -> int:
        return _scan(text, lengths, found, rows, symbols, most_events) if digest else 0

    return scan


compile_scan = entry_point(_entry_point, nogil=True)
