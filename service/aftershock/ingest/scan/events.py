"""One trade or quote, read into a row of the columns."""

import math
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from aftershock.engine.kernel.records import cold, inlined
from aftershock.ingest.scan.conditions import OTHER_TAPE, read_conditions, read_tape
from aftershock.ingest.scan.numbers import MINUS, read_amount, read_decimal
from aftershock.ingest.scan.symbols import Symbols, read_symbol
from aftershock.ingest.scan.times import read_time
from aftershock.ingest.scan.tokens import (
    CLOSE_OBJECT,
    COLON,
    COMMA,
    FALSE,
    NULL,
    OPEN_OBJECT,
    QUOTE,
    TRUE,
    UNUSUAL,
    Text,
    name_table,
    peek,
    read_name,
    skip_mark,
    skip_spaces,
    skip_string,
    skip_word,
)
from aftershock.ingest.wire import Event
from aftershock.model.events import NUMBER_COLUMNS, TYPE_NAMES, EventType

SHORTEST_EVENT = len('{"type":"trade","symbol":"","ts":0}')

# The numbers come first, so that the index of such a field is also that of its column.
_READ = (*NUMBER_COLUMNS, "type", "symbol", "ts", "conditions", "tape")
_TYPE, _SYMBOL, _TS, _CONDITIONS, _TAPE = range(len(NUMBER_COLUMNS), len(_READ))
_OF_OTHER_EVENTS = sorted({f.encode_name for f in msgspec.structs.fields(Event)} - {*_READ})
_FIELDS = name_table([*_READ, *_OF_OTHER_EVENTS])
_REQUIRED = 1 << _TYPE | 1 << _SYMBOL | 1 << _TS
_TICK_TYPES = name_table(TYPE_NAMES[: EventType.QUOTE + 1])


class EventColumns(NamedTuple):
    """The columns that a scan writes its events to."""

    type: NDArray[np.uint8]
    symbol: NDArray[np.int32]
    ts_ns: NDArray[np.int64]
    numbers: NDArray[np.float64]  # by the index in NUMBER_COLUMNS, and then by row
    eligibility: NDArray[np.uint8]


@cold
def read_event(text: Text, at: int, rows: EventColumns, row: int, symbols: Symbols) -> int:
    """Returns the position after it. A field that comes twice is unusual."""
    if peek(text, at) != OPEN_OBJECT or row >= len(rows.type):
        return UNUSUAL
    for column in range(len(rows.numbers)):
        rows.numbers[column, row] = math.nan
    seen, conditions_at, tape = 0, UNUSUAL, OTHER_TAPE
    while True:
        at, field = read_name(text, skip_spaces(text, at + 1), _FIELDS)
        at = skip_mark(text, at, COLON)
        if field == len(_FIELDS):
            at = _skip_scalar(text, at)
        elif seen & 1 << field:
            return UNUSUAL
        elif field == _CONDITIONS:
            conditions_at, at = at, read_conditions(text, at, tape)[0]
        elif field == _TAPE:
            at, tape = read_tape(text, at)
        else:
            at = _read_column(text, at, field, rows, row, symbols)
        seen |= 1 << field
        at = skip_spaces(text, at)
        if peek(text, at) != COMMA:
            break
    # Only now is the tape known.
    rows.eligibility[row] = (
        read_conditions(text, conditions_at, tape)[1] if seen & 1 << _CONDITIONS else 0
    )
    return at + 1 if peek(text, at) == CLOSE_OBJECT and seen & _REQUIRED == _REQUIRED else UNUSUAL


@inlined
def _read_column(
    text: Text, at: int, field: int, rows: EventColumns, row: int, symbols: Symbols
) -> int:
    if field < len(rows.numbers):
        at, rows.numbers[field, row] = read_amount(text, at)
    elif field == _SYMBOL:
        at, rows.symbol[row] = read_symbol(text, at, symbols)
    elif field == _TS:
        at, rows.ts_ns[row] = read_time(text, at)
    elif field == _TYPE:
        at, kind = read_name(text, at, _TICK_TYPES)
        rows.type[row] = kind
        return at if kind < len(_TICK_TYPES) else UNUSUAL
    else:
        return UNUSUAL
    return at


@cold
def _skip_scalar(text: Text, at: int) -> int:
    """The value of a field that is the producer's own. An array or an object is unusual."""
    if peek(text, at) == QUOTE:
        return skip_string(text, at)
    for word in (NULL, TRUE, FALSE):
        if peek(text, at) == word[0]:
            return skip_word(text, at, word)
    return read_decimal(text, at + 1 if peek(text, at) == MINUS else at)[0]
