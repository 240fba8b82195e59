"""Events as JSON or as Redis fields, decoded into columns."""

import json
from collections.abc import Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from aftershock.events import (
    NUMBER_COLUMNS,
    TYPE_CODES,
    Batch,
    EventType,
    Reason,
    Rejection,
    Standing,
)
from aftershock.sources.conditions import EXAMPLE_LETTERS, standing_of
from aftershock.sources.news import with_stories
from aftershock.sources.validation import Decoded, validate
from aftershock.times import epochs_to_ns, parse_time


class Event(msgspec.Struct, gc=False):
    """A trade needs `price`; a quote needs `bid` and `ask`. Unknown fields are ignored."""

    type: Literal["trade", "quote", "news"]
    symbol: str
    ts: Annotated[
        int | float | str,
        msgspec.Meta(description="RFC 3339, or an epoch number in s, ms, µs or ns."),
    ]
    price: float | None = None
    size: float | None = None
    bid: float | None = None
    ask: float | None = None
    bid_size: float | None = None
    ask_size: float | None = None
    conditions: Annotated[
        list[str] | str | None, msgspec.Meta(description="SIP sale condition letters.")
    ] = None
    tape: str | None = None
    sentiment: float | None = None
    novelty: float | None = None
    relevance: float | None = None
    headline: str | None = None
    ess: float | None = None
    ens: float | None = None
    rel: float | None = None
    upper_ess: float | None = msgspec.field(default=None, name="ESS")
    upper_ens: float | None = msgspec.field(default=None, name="ENS")
    upper_rel: float | None = msgspec.field(default=None, name="REL")


class Unreadable(msgspec.Struct):
    """Stands in for an event that could not be parsed, so that the others keep their index."""

    why: str
    reason: Reason = Reason.MALFORMED


Parsed = Event | Unreadable

NOT_PLAIN_JSON = (msgspec.DecodeError, RecursionError, UnicodeError)
_PLACEHOLDER = Event("trade", "", 0)
_decoder = msgspec.json.Decoder(list[Event] | Event, strict=False)


def parse_json(message: bytes | str) -> list[Event] | None:
    """One event or an array; None if it takes `load_json` to read them, or to say what is wrong."""
    try:
        events = _decoder.decode(message)
    except NOT_PLAIN_JSON:
        return None
    return events if isinstance(events, list) else [events]


def load_json(message: bytes | str) -> Any:
    """The slow, lenient way: it takes the bare NaN and Infinity that Python producers write."""
    try:
        return json.loads(message)
    except RecursionError:
        raise ValueError("not valid JSON: nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"not valid JSON: {error}") from None


def parse_fields(fields: Any) -> Parsed:
    try:
        return msgspec.convert(fields, Event, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        return Unreadable(ascii(str(error)[:200])[1:-1])


def to_columns(parsed: Sequence[Parsed]) -> Decoded:
    unreadable = {
        row: Rejection(row, item.reason, item.why)
        for row, item in enumerate(parsed)
        if isinstance(item, Unreadable)
    }
    events = [item if isinstance(item, Event) else _PLACEHOLDER for item in parsed]
    codes: dict[str, int] = {}
    columns: dict[str, Any] = {
        "type": [TYPE_CODES[event.type] for event in events],
        "symbol": [codes.setdefault(event.symbol, len(codes)) for event in events],
        "ts_ns": _times([event.ts for event in events], unreadable),
        "standing": [standing_of(e.conditions, e.tape) if e.conditions else 0 for e in events],
    }
    numbers = {name: list(map(attrgetter(name), events)) for name in NUMBER_COLUMNS}
    news = {row: _news_fields(event) for row, event in enumerate(events) if event.type == "news"}
    batch = Batch.of(list(codes), **columns, **numbers)
    return validate(with_stories(batch, news, unreadable), unreadable)


def _news_fields(event: Event) -> dict[str, Any]:
    fields = msgspec.structs.asdict(event).items()
    return {name.removeprefix("upper_"): value for name, value in fields if value is not None}


def _times(values: list[int | float | str], unreadable: dict[int, Rejection]) -> NDArray[np.int64]:
    if set(map(type, values)) == {int}:
        with suppress(OverflowError):
            return epochs_to_ns(np.array(values, np.int64))
    ts_ns = np.zeros(len(values), np.int64)
    for row, value in enumerate(values):
        try:
            ts_ns[row] = parse_time(value)
        except ValueError as error:
            unreadable[row] = Rejection(row, Reason.BAD_TIME, f"ts {error}")
    return ts_ns


def to_fields(batch: Batch) -> list[dict[str, Any]]:
    """The reverse of `to_columns`: events as a producer would send them."""
    columns, names = batch.columns, list(TYPE_CODES)
    heads = zip(columns.type.tolist(), columns.symbol.tolist(), columns.ts_ns.tolist(), strict=True)
    events = [
        {"type": names[kind], "symbol": batch.symbols[code], "ts": ts} for kind, code, ts in heads
    ]
    for name in NUMBER_COLUMNS:
        rows = np.flatnonzero(~np.isnan(numbers := getattr(columns, name)))
        for row, number in zip(rows.tolist(), numbers[rows].tolist(), strict=True):
            events[row][name] = number
    for row in np.flatnonzero(columns.standing).tolist():
        events[row]["conditions"] = EXAMPLE_LETTERS[Standing(columns.standing[row])]
    for row in np.flatnonzero(columns.type == EventType.NEWS).tolist() if batch.stories else ():
        events[row] |= batch.stories[columns.story[row]]._asdict()
    return events
