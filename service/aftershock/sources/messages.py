"""One message from a producer: its limits, its number and its events."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from aftershock.events import Reason
from aftershock.settings import Settings
from aftershock.sources.wire import (
    NOT_PLAIN_JSON,
    Event,
    Parsed,
    Unreadable,
    load_json,
    parse_fields,
    parse_json,
)

MAX_NESTING = 64
MAX_SHOWN = 1_000
_MOST_BRACKETS_PER_EVENT = 8
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


class Numbering(msgspec.Struct):
    """A numbered batch counts once, however often it is sent."""

    producer_id: Annotated[str, msgspec.Meta(pattern=r"^[!-~]{1,128}$")]
    batch_number: Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)]


class _NumberedBatch(Numbering):
    events: list[Event]


class Message(NamedTuple):
    sent: bytes | dict[bytes, bytes]
    events: Sequence[Parsed]
    numbering: Numbering | None = None
    refusal: Reason | None = None  # of the whole; its one event says why

    def originals(self, indexes: Sequence[int]) -> list[str]:
        """The start of each of these events, as it was sent."""
        if isinstance(self.sent, dict):
            return [
                json.dumps({_shown(k): _shown(v) for k, v in islice(self.sent.items(), 50)})[
                    :MAX_SHOWN
                ]
            ]
        if self.refusal or len(self.events) == 1:
            return [_shown(self.sent)]
        with suppress(*NOT_PLAIN_JSON):
            raw = _unparsed.decode(self.sent)
            items = raw if isinstance(raw, list) else raw.events
            return [_shown(bytes(items[index])) for index in indexes]
        loaded, _ = _unwrap(load_json(self.sent))
        return [json.dumps(loaded[index])[:MAX_SHOWN] for index in indexes]


class _RawBatch(msgspec.Struct):
    events: list[msgspec.Raw]


class _TooLargeError(ValueError):
    pass


_numbered = msgspec.json.Decoder(_NumberedBatch, strict=False)
_unparsed = msgspec.json.Decoder(list[msgspec.Raw] | _RawBatch)


def read_message(sent: bytes, limits: Settings) -> Message:
    """One event, an array, or a numbered batch. Never raises."""
    try:
        if len(sent) > limits.max_message_mb << 20:
            raise _TooLargeError(too_long(limits))
        _check_brackets(sent, limits.max_batch_events)
        return Message(sent, *_parse(sent, limits.max_batch_events))
    except ValueError as error:
        reason = Reason.TOO_LARGE if isinstance(error, _TooLargeError) else Reason.MALFORMED
        return refused(sent, reason, str(error))


def read_entry(fields: dict[bytes, bytes], limits: Settings) -> Message:
    """A Redis entry: one event as fields, or a message in the field `batch`. Never raises."""
    try:
        texts = {k.decode(): v.decode() for k, v in fields.items() if v and k != b"batch"}
        numbering = (
            _numbering(texts) if "batch_number" in texts and "producer_id" in texts else None
        )
    except ValueError as error:
        return refused(fields, Reason.MALFORMED, str(error))
    if b"batch" not in fields:
        return Message(fields, [parse_fields(texts)], numbering)
    message = read_message(fields[b"batch"], limits)
    return message._replace(numbering=numbering) if numbering and not message.refusal else message


def refused(sent: bytes | dict[bytes, bytes], reason: Reason, why: str) -> Message:
    return Message(sent, [Unreadable(why, reason)], refusal=reason)


def too_long(limits: Settings) -> str:
    return f"a message is at most {limits.max_message_mb} MiB (max_message_mb)"


def _parse(sent: bytes, most_events: int) -> tuple[Sequence[Parsed], Numbering | None]:
    if (events := parse_json(sent)) is not None:
        return _counted(events, most_events), None
    with suppress(*NOT_PLAIN_JSON):
        batch = _numbered.decode(sent)
        return _counted(batch.events, most_events), batch
    _check_brackets(_STRINGS.sub(b"", sent), most_events)  # a string may have hidden the depth
    items, numbering = _unwrap(load_json(sent))
    return [*map(parse_fields, _counted(items, most_events))], numbering


def _unwrap(document: Any) -> tuple[list[Any], Numbering | None]:
    if isinstance(document, dict) and "events" in document and "type" not in document:
        if not isinstance(document["events"], list):
            raise ValueError("events must be an array")
        return document["events"], _numbering(document)
    return document if isinstance(document, list) else [document], None


def _numbering(fields: dict[str, Any]) -> Numbering:
    try:
        return msgspec.convert(fields, Numbering, strict=False)
    except (msgspec.ValidationError, UnicodeError):
        raise ValueError(
            "a numbered batch needs a producer_id of 1 to 128 ASCII characters without spaces, "
            "and a batch_number that is a whole number from 0"
        ) from None


def _counted(events: list[Any], most_events: int) -> list[Any]:
    if len(events) > most_events:
        raise _too_many(most_events)
    return events


def _too_many(most_events: int) -> _TooLargeError:
    return _TooLargeError(f"a message holds at most {most_events:,} events (max_batch_events)")


def _check_brackets(sent: bytes, most_events: int) -> None:
    """Refuse what is too deep or too long before a parser builds it."""

    def fault(text: bytes) -> ValueError | None:
        brackets = text.translate(None, _NOT_BRACKETS)
        if len(brackets) <= MAX_NESTING:
            return None
        if len(brackets) > 2 * MAX_NESTING + _MOST_BRACKETS_PER_EVENT * most_events:
            return _too_many(most_events)
        opens = np.frombuffer(brackets, np.uint8) & 0b10  # the bit that tells [ and { from ] and }
        if np.cumsum(opens.view(np.int8) - 1, dtype=np.int32).max() > MAX_NESTING:
            return ValueError(f"nested too deeply: at most {MAX_NESTING} levels")
        return None

    # Brackets within strings do not count, but taking the strings out is slow.
    if fault(sent) and (error := fault(_STRINGS.sub(b"", sent))):
        raise error


def _shown(sent: bytes) -> str:
    return sent[:MAX_SHOWN].decode(errors="backslashreplace")
