"""One message from a producer: its limits, its number and its events."""

import json
import re
from collections.abc import Callable, Sequence, Sized
from contextlib import suppress
from itertools import groupby
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from aftershock.ingest.arrow import ArrowEvents
from aftershock.ingest.arrow_ipc import is_arrow, metadata_of, read_table
from aftershock.ingest.gathering import GatheredEvents
from aftershock.ingest.limits import (
    MAX_EVENT_BYTES,
    MAX_NESTING,
    TOO_DEEP,
    TooLargeError,
    too_many,
)
from aftershock.ingest.long_json import SplitEvents, as_utf8
from aftershock.ingest.scan.scanner import ScannedEvents, scan
from aftershock.ingest.wire import (
    NOT_PLAIN_JSON,
    Event,
    Parsed,
    Unreadable,
    load_json,
    parse_fields,
    parse_in_pieces,
    parse_json,
)
from aftershock.model.events import Reason
from aftershock.settings import Settings

MAX_SHOWN = 1_000
_MOST_BRACKETS_PER_EVENT = 8
_MOST_SCANS = 4  # of one group of messages, since each unusual message ends a scan
_LONG_BYTES = 16 << 10  # from this size on, NumPy is worth its fixed cost
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_CURLY_BIT = 0x20  # setting it turns [ into {
_OPENING_BIT = 0b10  # it is set in [ and {, and clear in ] and }
_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_Events = TypeVar("_Events", bound=Sized)


class Numbering(msgspec.Struct):
    """A numbered batch counts once, however often it is sent."""

    producer_id: Annotated[str, msgspec.Meta(pattern=r"^[!-~]{1,128}$")]
    batch_number: Annotated[int, msgspec.Meta(ge=0, lt=2**63 - 1)]


class _NumberedBatch(Numbering):
    events: list[Event]


class SeparateEvents(NamedTuple):
    """Events that arrived one by one, from an exchange or as Redis entries, in their first form."""

    originals: Sequence[Any]
    quote: Callable[[Any], str]  # writes one as text, which is done only if it is rejected


class Message(NamedTuple):
    """One message, parsed or refused."""

    sent: bytes | SeparateEvents
    events: Sequence[Parsed] | GatheredEvents | ScannedEvents | ArrowEvents
    numbering: Numbering | None = None
    refusal: Reason | None = None  # set if the whole message is refused; its one event says why

    @property
    def may_be_sorted(self) -> bool:
        """A producer may write one message newest first. Separate events keep their order."""
        return not isinstance(self.sent, SeparateEvents)

    def originals(self, indexes: Sequence[int]) -> list[str]:
        """Returns the start of each of these events, as it was sent."""
        if isinstance(self.sent, SeparateEvents):
            return [self.sent.quote(self.sent.originals[index]) for index in indexes]
        if isinstance(self.events, ArrowEvents):
            return [json.dumps(self.events.describe(i), default=str)[:MAX_SHOWN] for i in indexes]
        if self.refusal or len(self.events) == 1:
            return [shown(self.sent)]
        if isinstance(self.events, SplitEvents):
            return [shown(self.events.original(index)) for index in indexes]
        with suppress(*NOT_PLAIN_JSON):
            raw = _unparsed.decode(self.sent)
            items = raw if isinstance(raw, list) else raw.events
            return [shown(bytes(items[index])) for index in indexes]
        loaded, _ = _unwrap(load_json(self.sent))
        return [json.dumps(loaded[index])[:MAX_SHOWN] for index in indexes]


class _Envelope(Numbering):
    events: msgspec.Raw


class _RawBatch(msgspec.Struct):
    events: list[msgspec.Raw]


_Read = tuple[Sequence[Parsed] | GatheredEvents, Numbering | None]
_numbered = msgspec.json.Decoder(_NumberedBatch, strict=False)
_envelope = msgspec.json.Decoder(_Envelope, strict=False)
_unparsed = msgspec.json.Decoder(list[msgspec.Raw] | _RawBatch)


def read_messages(sent: Sequence[bytes], limits: Settings) -> list[Message]:
    """Each is one event, an array, a numbered batch or an Arrow table. It never raises."""
    messages: list[Message] = []
    for may_be_usual, group in groupby(sent, lambda each: _may_be_usual(each, limits)):
        run = list(group)
        scanned = _scanned(run, limits) if may_be_usual else []
        messages += scanned + [read_any(each, limits) for each in run[len(scanned) :]]
    return messages


def read_any(sent: bytes, limits: Settings) -> Message:
    """The general decoder, for all that the scan leaves."""
    try:
        if len(sent) > limits.max_message_mb << 20:
            raise TooLargeError(too_long(limits))
        if is_arrow(sent):
            return Message(sent, *_read_arrow(sent, limits))
        if len(sent) > MAX_EVENT_BYTES:
            return Message(sent, *_parse_long(sent, limits.max_batch_events))
        return Message(sent, *_parse(sent, limits.max_batch_events))
    except ValueError as error:
        reason = Reason.TOO_LARGE if isinstance(error, TooLargeError) else Reason.MALFORMED
        return refused(sent, reason, str(error))


def from_feed(events: Sequence[dict[str, Any]], numbering: Numbering) -> Message:
    """Makes a message of the events that an exchange's protocol has decoded."""
    sent = SeparateEvents(events, lambda event: shown(msgspec.json.encode(event)))
    return Message(sent, [*map(parse_fields, events)], numbering)


def refused(sent: bytes | SeparateEvents, reason: Reason, why: str) -> Message:
    return Message(sent, [Unreadable(why, reason)], refusal=reason)


def too_long(limits: Settings) -> str:
    return f"a message is at most {limits.max_message_mb} MiB (max_message_mb)"


def _may_be_usual(sent: bytes, limits: Settings) -> bool:
    return len(sent) <= limits.max_message_mb << 20 and not is_arrow(sent)


def _scanned(sent: Sequence[bytes], limits: Settings) -> list[Message]:
    """Reads the first messages, or all. It gives up on a producer that sends many unusual ones."""
    messages: list[Message] = []
    for _ in range(_MOST_SCANS):
        for events, producer_id, batch_number in scan(
            sent[len(messages) :], limits.max_batch_events
        ):
            numbering = Numbering(producer_id, batch_number) if producer_id else None
            messages.append(Message(sent[len(messages)], events, numbering))
        if len(messages) < len(sent):
            messages.append(read_any(sent[len(messages)], limits))
        if len(messages) == len(sent):
            break
    return messages


def _parse(sent: bytes, most_events: int) -> _Read:
    # Counting the opening brackets is quick, and mostly shows that no limit can have been passed.
    opened = _count_opened(sent)
    if opened > most_events:
        _check_brackets(sent, most_events)
    plain = _parse_plain(sent, most_events)
    if not plain or opened - len(plain[0]) >= MAX_NESTING - 1:
        _check_brackets(sent, most_events)
    if plain:
        return _counted(plain[0], most_events), plain[1]
    _check_brackets(_STRINGS.sub(b"", sent), most_events)  # a string may have hidden the depth
    items, numbering = _unwrap(load_json(sent))
    return [*map(parse_fields, _counted(items, most_events))], numbering


def _parse_long(sent: bytes, most_events: int) -> _Read:
    opened = _count_opened(sent)
    if plain := _gather(sent, most_events):
        is_flat = opened - len(plain[0]) < MAX_NESTING - 1
        if is_flat or not _bracket_fault(sent, most_events):
            return plain
    if len((sent := as_utf8(sent)).strip()) <= MAX_EVENT_BYTES:
        return _parse(sent.strip(), most_events)
    events = SplitEvents(sent, most_events)
    return events, read_numbering(events.envelope) if events.envelope else None


def _gather(sent: bytes, most_events: int) -> tuple[GatheredEvents, Numbering | None] | None:
    """Parses many events quickly. Returns None unless they are all well formed."""
    with suppress(*NOT_PLAIN_JSON):
        envelope = _envelope.decode(sent) if sent.startswith(b"{") else None
        array, gathered = bytes(envelope.events) if envelope else sent, GatheredEvents()
        if len(sent) - len(array) > MAX_EVENT_BYTES:
            return None
        for piece in parse_in_pieces(array):
            gathered.add(piece)
            _counted(gathered, most_events)
        return gathered, envelope and Numbering(envelope.producer_id, envelope.batch_number)
    return None


def _parse_plain(sent: bytes, most_events: int) -> _Read | None:
    if len(sent) >= _LONG_BYTES and (gathered := _gather(sent, most_events)):
        return gathered
    if (events := parse_json(sent)) is not None:
        return events, None
    with suppress(*NOT_PLAIN_JSON):
        batch = _numbered.decode(sent)
        return batch.events, batch
    return None


def _count_opened(sent: bytes) -> int:
    if len(sent) < _LONG_BYTES:
        return sent.count(b"[") + sent.count(b"{")
    return int(np.count_nonzero(np.frombuffer(sent, np.uint8) | _CURLY_BIT == ord("{")))


def _read_arrow(sent: bytes, limits: Settings) -> tuple[ArrowEvents, Numbering | None]:
    table = read_table(sent, limits.max_batch_events, limits.max_message_mb)
    metadata = metadata_of(table)
    is_numbered = "producer_id" in metadata or "batch_number" in metadata
    return ArrowEvents(table), read_numbering(metadata) if is_numbered else None


def _unwrap(document: Any) -> tuple[list[Any], Numbering | None]:
    if isinstance(document, dict) and "events" in document and "type" not in document:
        if not isinstance(document["events"], list):
            raise ValueError("events must be an array")
        return document["events"], read_numbering(document)
    return document if isinstance(document, list) else [document], None


def read_numbering(fields: dict[str, Any]) -> Numbering:
    try:
        return msgspec.convert(fields, Numbering, strict=False)
    except (msgspec.ValidationError, UnicodeError):
        raise ValueError(
            "a numbered batch needs a producer_id of 1 to 128 ASCII characters without spaces, "
            "and a batch_number that is a whole number from 0"
        ) from None


def _counted(events: _Events, most_events: int) -> _Events:
    if len(events) > most_events:
        raise too_many(most_events)
    return events


def _check_brackets(sent: bytes, most_events: int) -> None:
    """Refuse what is too deep or too long before a parser builds it."""
    # Brackets within strings do not count, but taking the strings out is slow.
    if _bracket_fault(sent, most_events) and (
        error := _bracket_fault(_STRINGS.sub(b"", sent), most_events)
    ):
        raise error


def _bracket_fault(text: bytes, most_events: int) -> ValueError | None:
    brackets = text.translate(None, _NOT_BRACKETS)
    if len(brackets) <= MAX_NESTING:
        return None
    if len(brackets) > 2 * MAX_NESTING + _MOST_BRACKETS_PER_EVENT * most_events:
        return too_many(most_events)
    opens = np.frombuffer(brackets, np.uint8) & _OPENING_BIT
    if np.cumsum(opens.view(np.int8) - 1, dtype=np.int32).max() > MAX_NESTING:
        return ValueError(TOO_DEEP)
    return None


def shown(sent: bytes) -> str:
    return sent[:MAX_SHOWN].decode(errors="backslashreplace")
