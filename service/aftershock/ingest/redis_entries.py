"""Entries of the public Redis stream, decoded into messages.

An entry holds either one event as its fields, or a whole message in the field `batch`.
"""

import json
from collections.abc import Sequence
from itertools import islice

from aftershock.ingest.limits import EVENT_TOO_LONG, MAX_EVENT_BYTES
from aftershock.ingest.messages import (
    MAX_SHOWN,
    Message,
    SeparateEvents,
    read_message,
    read_numbering,
    refused,
    shown,
)
from aftershock.ingest.wire import Parsed, parse_fields
from aftershock.model.events import Reason
from aftershock.settings import Settings

_BATCH = b"batch"
_MOST_FIELDS_SHOWN = 50
_Fields = dict[bytes, bytes]


def read_entry(fields: _Fields, limits: Settings) -> Message:
    """Decodes one entry as a message of its own. It never raises."""
    decoded = _decode(fields, limits)
    return decoded if isinstance(decoded, Message) else Message(_as_sent([fields]), [decoded])


def read_entries(entries: Sequence[_Fields], limits: Settings) -> tuple[list[Message], list[int]]:
    """Returns the messages, and the count of events in each entry. It never raises.

    Consecutive entries of one unnumbered event share a message, which is quicker to check.
    """
    messages: list[Message] = []
    counts = [1] * len(entries)
    events: list[Parsed] = []
    for index, fields in enumerate(entries):
        if not isinstance(decoded := _decode(fields, limits), Message):
            events.append(decoded)
            continue
        if events:
            messages.append(Message(_as_sent(entries[index - len(events) : index]), events))
            events = []
        messages.append(decoded)
        counts[index] = len(decoded.events)
    if events:
        messages.append(Message(_as_sent(entries[-len(events) :]), events))
    return messages, counts


def refused_entry(fields: _Fields, reason: Reason, why: str) -> Message:
    return refused(_as_sent([fields]), reason, why)


def _decode(fields: _Fields, limits: Settings) -> Parsed | Message:
    """Returns a bare event, unless the entry is numbered, holds a batch or is refused."""
    batch = fields.get(_BATCH)  # it has the limits of a message, and not those of an event
    others = fields if batch is None else {k: v for k, v in fields.items() if k != _BATCH}
    texts, size = {}, 0
    try:
        for name, value in others.items():
            if (size := size + len(name) + len(value)) > MAX_EVENT_BYTES:
                return refused_entry(fields, Reason.TOO_LARGE, EVENT_TOO_LONG)
            if value:
                texts[name.decode()] = value.decode()
        is_numbered = "batch_number" in texts and "producer_id" in texts
        numbering = read_numbering(texts) if is_numbered else None
    except ValueError as error:
        return refused_entry(fields, Reason.MALFORMED, str(error))
    if batch is None:
        event = parse_fields(texts)
        return Message(_as_sent([fields]), [event], numbering) if numbering else event
    message = read_message(batch, limits)
    return message._replace(numbering=numbering) if numbering and not message.refusal else message


def _as_sent(entries: Sequence[_Fields]) -> SeparateEvents:
    return SeparateEvents(entries, _quote)


def _quote(fields: _Fields) -> str:
    first = islice(fields.items(), _MOST_FIELDS_SHOWN)
    return json.dumps({shown(name): shown(value) for name, value in first})[:MAX_SHOWN]
