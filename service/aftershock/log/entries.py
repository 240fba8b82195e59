"""Events as they travel through a log: a batch, and the numbers that producers gave its parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple, Self

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from aftershock.model.errors import InputError
from aftershock.model.events import COLUMN_DTYPES, Batch, Story

FORMAT_VERSION = 5
_CODEC = "lz4_raw"  # it takes less time than the disk would for the bytes that it saves
# The column `eligibility` keeps its earlier name in the log, so that old entries still open.
_STORED_NAMES = {name: name for name in COLUMN_DTYPES} | {"eligibility": "standing"}


class Span(NamedTuple):
    """The rows of one numbered message."""

    producer: str
    number: int
    start: int
    stop: int


@dataclass(frozen=True)
class LogEntry:
    batch: Batch
    spans: Sequence[Span] = ()

    @classmethod
    def concat(cls, log_entries: Sequence[Self]) -> Self:
        offsets = accumulate((len(log_entry.batch) for log_entry in log_entries), initial=0)
        spans = [
            Span(producer, number, start + offset, stop + offset)
            for log_entry, offset in zip(log_entries, offsets, strict=False)
            for producer, number, start, stop in log_entry.spans
        ]
        return cls(Batch.concat([log_entry.batch for log_entry in log_entries]), spans)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        fields = msgspec.msgpack.decode(payload)
        if fields.get("version", 1) > FORMAT_VERSION:
            raise InputError("the log holds events from a newer release: upgrade aftershock")
        if "packed" in fields:
            fields = msgspec.msgpack.decode(pa.decompress(fields["packed"], fields["size"], _CODEC))
        batch = Batch.of(
            fields["symbols"],
            [Story(**story) for story in fields["stories"]],
            **{
                name: np.frombuffer(fields["columns"][stored], COLUMN_DTYPES[name])
                for name, stored in _STORED_NAMES.items()
                if stored in fields["columns"]
            },
        )
        return cls(batch, [*map(Span._make, fields.get("spans", ()))])

    def encode(self) -> bytes:
        batch = self.batch.compacted()
        plain = msgspec.msgpack.encode(
            {
                "symbols": list(batch.symbols),
                "columns": {
                    _STORED_NAMES[name]: column.data
                    for name, column in batch.columns._asdict().items()
                },
                "stories": [story._asdict() for story in batch.stories],
                "spans": self.spans,
            }
        )
        packed = memoryview(pa.compress(plain, _CODEC))
        return msgspec.msgpack.encode(
            {"version": FORMAT_VERSION, "size": len(plain), "packed": packed}
        )

    def select(self, keep: NDArray[np.bool_]) -> "LogEntry":
        return LogEntry(self.batch[keep], spans_among(self.spans, keep))


def spans_among(spans: Sequence[Span], keep: NDArray[np.bool_]) -> list[Span]:
    """Returns the same messages' spans, as they are once only the rows in `keep` are left."""
    if not spans:
        return []
    before = np.concatenate([[0], np.cumsum(keep)])
    edges = before[np.array([(span.start, span.stop) for span in spans])].tolist()
    return [
        Span(span.producer, span.number, *edge) for span, edge in zip(spans, edges, strict=True)
    ]
