"""A JSON message that is too long for one call of a parser.

A parser holds the GIL until it returns, and builds an object for every value. So the message is
first split into its events with NumPy, which does neither, and they are parsed a few at a time.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from aftershock.ingest.gathering import GatheredEvents
from aftershock.ingest.limits import (
    EVENT_TOO_LONG,
    MAX_EVENT_BYTES,
    MAX_NESTING,
    TOO_DEEP,
    TooLargeError,
    too_many,
)
from aftershock.ingest.wire import (
    NOT_PLAIN_JSON,
    PIECE_BYTES,
    Parsed,
    Unreadable,
    load_json,
    parse_fields,
    parse_json,
)
from aftershock.model.events import Reason

_SCAN_BYTES = 256 << 10
_IS_MARK = np.isin(np.arange(256), list(b'[]{},"'))
_DEPTH_STEP = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)], np.int8)
_SPACE = re.compile(rb"[ \t\r\n]*")
_EVENTS_KEY = re.compile(rb'\s*+"events"\s*+:\s*+(?=\[)')

# Where an array or an object opens, where each of its own commas is, and where it closes.
_Edges = NDArray[np.int64]


def as_utf8(sent: bytes) -> bytes:
    """Converts from any encoding that `load_json` takes."""
    if (encoding := json.detect_encoding(sent)) == "utf-8":
        return sent
    return sent.decode(encoding, "surrogatepass").encode("utf-8", "surrogatepass")


class SplitEvents(GatheredEvents):
    def __init__(self, sent: bytes, most_events: int) -> None:
        """Raises ValueError if the message must be refused whole."""
        super().__init__()
        self._sent = sent
        self.envelope: dict[str, Any] | None = None  # of a numbered batch, without its events
        start = _after_space(sent, 0)
        self._edges = _edges(sent, start, most_events)
        if _after_space(sent, self._edges[-1] + 1) < len(sent):
            raise _invalid(sent, "there is more after its end")
        if sent.startswith(b"{", start):
            self._open_object(most_events)
        if _after_space(sent, self._edges[0] + 1) < self._edges[-1]:
            for first, last in _pieces(self._edges):
                self.add(self._parse(first, last))

    def original(self, index: int) -> bytes:
        return self._text(index, index + 1)

    def _text(self, first: int, last: int) -> bytes:
        return self._sent[self._edges[first] + 1 : self._edges[last]].strip()

    def _open_object(self, most_events: int) -> None:
        """Only the events of a numbered batch can make an object so long."""
        sent, members = self._sent, self._edges
        key = _EVENTS_KEY.match(sent, members[np.diff(members).argmax()] + 1)
        if key:
            self._edges = events = _edges(sent, key.end(), most_events)
            rest = sent[members[0] : events[0] + 1] + sent[events[-1] : members[-1] + 1]
            if len(rest) <= MAX_EVENT_BYTES and "type" not in (envelope := load_json(rest)):
                self.envelope = envelope
                return
        raise TooLargeError(EVENT_TOO_LONG)

    def _parse(self, first: int, last: int) -> list[Parsed]:
        text = self._text(first, last)
        if last - first == 1 and len(text) > MAX_EVENT_BYTES:
            return [Unreadable(EVENT_TOO_LONG, Reason.TOO_LARGE)]
        if not text:
            raise _invalid(self._sent, "a comma has no event beside it")
        if events := parse_json(array := b"[%b]" % text):
            return [*events]
        try:
            return [*map(parse_fields, load_json(array))]
        except ValueError:
            raise _invalid(self._sent, f"the fault is in events {first} to {last - 1}") from None


def _edges(sent: bytes, start: int, most_events: int) -> _Edges:
    """Finds the brackets and commas of the array or object that opens at `start`."""
    if not (closer := {b"[": b"]", b"{": b"}"}.get(sent[start : start + 1])):
        raise ValueError("not valid JSON: a message begins with [ or {")
    found, items, depth = [np.array([start])], 1, 0
    for positions, marks in _marks(sent, start):
        depths = depth + _DEPTH_STEP[marks].cumsum()
        closed = np.flatnonzero(depths == 0)
        end = closed[0] if len(closed) else len(marks)
        if depths[:end].max(initial=0) > MAX_NESTING:
            raise ValueError(TOO_DEEP)
        found.append(positions[:end][(marks[:end] == ord(",")) & (depths[:end] == 1)])
        items += len(found[-1])
        if closer == b"]" and items > most_events:
            raise too_many(most_events)
        if closer == b"}" and items > MAX_EVENT_BYTES:
            raise TooLargeError(EVENT_TOO_LONG)
        if len(closed):
            if marks[end] != ord(closer):
                break
            return np.concatenate([*found, [positions[end]]])
        depth = depths[-1] if len(depths) else depth
    raise _invalid(sent, "its brackets do not pair up")


def _marks(sent: bytes, start: int) -> Iterator[tuple[NDArray[np.int64], NDArray[np.uint8]]]:
    """Yields the positions and the bytes of the brackets and commas that are outside strings."""
    quotes, is_escaped = 0, False
    for at in range(start, len(sent), _SCAN_BYTES):
        text = b"_" * is_escaped + sent[at + is_escaped : at + _SCAN_BYTES]
        text = text.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        is_escaped, raw = text.endswith(b"\\"), np.frombuffer(text, np.uint8)
        positions = np.flatnonzero(_IS_MARK[raw])
        is_quote = raw[positions] == ord('"')
        positions = positions[~is_quote & ((quotes + is_quote.cumsum()) & 1 == 0)]
        quotes += int(np.count_nonzero(is_quote))
        yield at + positions, raw[positions]


def _pieces(edges: _Edges) -> Iterator[tuple[int, int]]:
    """Yields ranges of events of about `PIECE_BYTES` each. A longer event is alone in its range."""
    first = 0
    while first < len(edges) - 1:
        last = max(int(np.searchsorted(edges, edges[first] + PIECE_BYTES)) - 1, first + 1)
        yield first, last
        first = last


def _after_space(sent: bytes, start: int) -> int:
    return _SPACE.match(sent, start).end()  # type: ignore[union-attr]


def _invalid(sent: bytes, otherwise: str) -> ValueError:
    """msgspec can find the place of a fault without building anything, but it takes no NaN."""
    try:
        finite = sent.replace(b"NaN", b"0  ").replace(b"Infinity", b"0       ")
        msgspec.json.decode(finite, type=msgspec.Raw)
    except NOT_PLAIN_JSON as error:
        return ValueError(f"not valid JSON: {str(error).removeprefix('JSON is malformed: ')}")
    return ValueError(f"not valid JSON: {otherwise}")
