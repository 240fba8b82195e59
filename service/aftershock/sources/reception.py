"""From producers' messages to a parcel for the log, and the rejections."""

import bisect
import threading
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, groupby, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np

from aftershock.events import Batch, Reason, Rejection
from aftershock.parcels import Parcel, Span, spans_among
from aftershock.sources.gathering import GatheredEvents
from aftershock.sources.known_symbols import KnownSymbols
from aftershock.sources.messages import Message
from aftershock.sources.validation import Decoded, Unchecked, validate

_MOST_ORIGINALS = 100


class Received(NamedTuple):
    parcel: Parcel
    rejections: list[Rejection]  # by position among all the events
    starts: list[int]  # the position of each message's first event, and then the end
    refusals: list[Reason | None]  # of each message as a whole

    def receipts(self) -> list[str]:
        """A `Receipt` for each message, as JSON."""
        rejected: dict[int, list[dict[str, Any]]] = {}
        for each in self.rejections:
            message = bisect.bisect(self.starts, each.position) - 1
            index = each.position - self.starts[message]
            rejected.setdefault(message, []).append({"index": index, "reason": str(each)})
        receipts = []
        for message, (start, end) in enumerate(pairwise(self.starts)):
            own = rejected.get(message, [])
            receipts.append({"accepted": end - start - len(own), "rejected": own})
        return [msgspec.json.encode(each).decode() for each in receipts]


class Reception:
    """Remembers the symbols that it has let in, to hold their count to the limit."""

    def __init__(self, max_symbols: int) -> None:
        self._max_symbols = max_symbols
        self._known = KnownSymbols()
        self._admitting = threading.Lock()

    def learn(self, symbols: Iterable[str]) -> None:
        """Symbols that were let in before, or by another process."""
        with self._admitting:
            self._add([symbol for symbol in symbols if symbol not in self._known.codes])

    def receive(self, messages: Sequence[Message]) -> Received:
        starts = [*accumulate((len(message.events) for message in messages), initial=0)]
        batch, rejections = self._decode(messages)
        keep = np.ones(starts[-1], np.bool_)
        keep[[each.position for each in rejections]] = False
        if crowded_out := self._admit(batch):
            surplus = np.isin(batch.columns.symbol, crowded_out)
            rows = np.flatnonzero(keep)[surplus].tolist()
            why = f"{self._max_symbols:,} symbols are already being watched (max_symbols)"
            rejections += [Rejection(row, Reason.TOO_MANY_SYMBOLS, why) for row in rows]
            batch, keep[rows] = batch[~surplus], False
        spans = [
            Span(
                each.numbering.producer_id, each.numbering.batch_number, *starts[index : index + 2]
            )
            for index, each in enumerate(messages)
            if each.numbering
        ]
        parcel = Parcel(batch, spans_among(spans, keep))
        rejections = _with_originals(sorted(rejections), messages, starts)
        return Received(parcel, rejections, starts, [each.refusal for each in messages])

    def _decode(self, messages: Sequence[Message]) -> Decoded:
        batches, rejections, start = [], [], 0
        for batch, unreadable in _in_columns(messages):
            valid, own = validate(self._known.adopt(batch), unreadable)
            batches.append(valid)
            rejections += [each._replace(position=start + each.position) for each in own]
            start += len(batch)
        return Decoded(Batch.concat(batches), rejections)

    def _admit(self, batch: Batch) -> list[int]:
        """Returns the codes of the symbols that there is no room for."""
        if isinstance(batch.symbols, KnownSymbols):
            return []
        used = {code: batch.symbols[code] for code in np.unique(batch.columns.symbol).tolist()}
        with self._admitting:
            new = dict.fromkeys(name for name in used.values() if name not in self._known.codes)
            self._add([*new][: max(self._max_symbols - len(self._known), 0)])
            return [code for code, name in used.items() if name not in self._known.codes]

    def _add(self, new: list[str]) -> None:
        if new:
            self._known = KnownSymbols([*self._known, *new])


def _in_columns(messages: Sequence[Message]) -> Iterator[Unchecked]:
    """Neighbours that are short go as one, since most of their cost is per call."""
    for is_short, group in groupby((m.events for m in messages), lambda e: isinstance(e, list)):
        run: list[Any] = list(group)
        for events in [GatheredEvents([*chain.from_iterable(run)])] if is_short else run:
            yield events.to_columns()


def _with_originals(
    rejections: list[Rejection], messages: Sequence[Message], starts: list[int]
) -> list[Rejection]:
    def message_of(rejection: Rejection) -> int:
        return bisect.bisect(starts, rejection.position) - 1

    shown = []
    for index, group in groupby(rejections[:_MOST_ORIGINALS], message_of):
        own = list(group)
        texts = messages[index].originals([each.position - starts[index] for each in own])
        shown += [each._replace(sent=text) for each, text in zip(own, texts, strict=True)]
    return shown + rejections[_MOST_ORIGINALS:]
