"""From producers' messages to a parcel for the log, and the rejections."""

import bisect
import threading
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from aftershock.events import Batch, Reason, Rejection
from aftershock.parcels import Parcel, Span, spans_among
from aftershock.sources.messages import Message
from aftershock.sources.wire import to_columns

_MOST_ORIGINALS = 100


class Received(NamedTuple):
    parcel: Parcel
    rejections: list[Rejection]  # by position among all the events


class Reception:
    """Remembers the symbols that it has let in, to hold their count to the limit."""

    def __init__(self, max_symbols: int) -> None:
        self._max_symbols = max_symbols
        self._symbols = {""}  # which stands in for a bad one
        self._admitting = threading.Lock()

    def learn(self, symbols: Iterable[str]) -> None:
        """Symbols that were let in before, or by another process."""
        with self._admitting:
            self._symbols.update(symbols)

    def receive(self, messages: Sequence[Message]) -> Received:
        events = [event for message in messages for event in message.events]
        batch, rejections = to_columns(events)
        keep = np.ones(len(events), np.bool_)
        keep[[each.position for each in rejections]] = False
        if crowded_out := self._admit(batch):
            surplus = np.isin(batch.columns.symbol, crowded_out)
            rows = np.flatnonzero(keep)[surplus].tolist()
            why = f"{self._max_symbols:,} symbols are already being watched (max_symbols)"
            rejections += [Rejection(row, Reason.TOO_MANY_SYMBOLS, why) for row in rows]
            batch, keep[rows] = batch[~surplus], False
        starts = [*accumulate((len(message.events) for message in messages), initial=0)]
        spans = [
            Span(
                each.numbering.producer_id, each.numbering.batch_number, *starts[index : index + 2]
            )
            for index, each in enumerate(messages)
            if each.numbering
        ]
        parcel = Parcel(batch, spans_among(spans, keep))
        return Received(parcel, _with_originals(sorted(rejections), messages, starts))

    def _admit(self, batch: Batch) -> list[int]:
        """Returns the codes of the symbols that there is no room for."""
        if self._symbols.issuperset(batch.symbols):
            return []
        crowded_out = []
        with self._admitting:
            for code in np.unique(batch.columns.symbol).tolist():
                if len(self._symbols) <= self._max_symbols:
                    self._symbols.add(batch.symbols[code])
                elif batch.symbols[code] not in self._symbols:
                    crowded_out.append(code)
        return crowded_out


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
