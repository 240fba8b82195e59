"""One search of a worker's logs, for the ticks that any number of captures await."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from aftershock.log.base import Log
from aftershock.log.deduplicator import Deduplicator
from aftershock.log.entries import LogEntry
from aftershock.log.index import Segment, keys_of
from aftershock.model.damage import DamagedRecord, RecordKind
from aftershock.model.events import Batch
from aftershock.model.times import NEVER
from aftershock.priority import give_way
from aftershock.runtime.ticks.capture import Capture
from aftershock.runtime.ticks.indexed_log import IndexedLog
from aftershock.runtime.ticks.spans import Span, contains, intersection, union

Segments = Mapping[IndexedLog, Sequence[Segment]]
Place = tuple[str, str]  # a segment, by its log's name and its end
_ROWS_SORTED_AT_ONCE = 250_000


def locate(captures: Collection[Capture], segments: Segments) -> dict[str, set[Place]]:
    """By alert, the segments that may hold ticks that it awaits."""
    places: dict[str, set[Place]] = {each.alert_id: set() for each in captures}
    if not (awaited := [(each, span) for each in captures for span in each.awaited()]):
        return places
    keys = keys_of(each.symbol for each, _ in awaited)
    starts_ns, ends_ns = np.array([span for _, span in awaited]).T
    for indexed, its_segments in segments.items():
        for segment in its_segments:
            first_ns, last_ns = segment.times.of(keys)
            for row in np.flatnonzero((first_ns < ends_ns) & (last_ns >= starts_ns)).tolist():
                places[awaited[row][0].alert_id].add((indexed.log.name, segment.until))
    return places


class Search:
    def __init__(self, captures: Sequence[Capture], limit: int) -> None:
        self.by_symbol: dict[str, list[Capture]] = defaultdict(list)
        for capture in captures:
            self.by_symbol[capture.symbol].append(capture)
        self._limit = limit
        self.damaged: list[DamagedRecord] = []
        self._awaited = {symbol: self._spans(symbol) for symbol in self.by_symbol}
        self._found: dict[str, list[Batch]] = defaultdict(list)
        self._unsorted: list[Batch] = []
        # A message that was sent twice has the same times twice, so both copies are read.
        self._deduplicator = Deduplicator({})
        # By symbol: the earliest and latest ticks that the logs have, and the latest they lost.
        self._first_ns: dict[str, int] = {}
        self.last_ns: dict[str, int] = {}
        self._gone_ns: dict[str, int] = {}

    async def read(self, segments: Segments, places: Collection[Place]) -> None:
        keys = keys_of(symbols := list(self.by_symbol))
        first_ns, gone_ns = np.full(len(keys), NEVER), np.full(len(keys), -1)
        last_ns = gone_ns
        for indexed, its_segments in segments.items():
            log, gone_ns = indexed.log, np.maximum(gone_ns, indexed.gone.times.of(keys)[1])
            for segment in its_segments:
                its_first_ns, its_last_ns = segment.times.of(keys)
                last_ns = np.maximum(last_ns, its_last_ns)
                if (log.name, segment.until) in places and not await self._read_whole(log, segment):
                    first_ns[:], gone_ns = NEVER, np.maximum(gone_ns, its_last_ns)
                    continue
                first_ns = np.minimum(first_ns, its_first_ns)
        await asyncio.to_thread(self._sort)
        self._first_ns = dict(zip(symbols, first_ns.tolist(), strict=True))
        self.last_ns = dict(zip(symbols, last_ns.tolist(), strict=True))
        self._gone_ns = dict(zip(symbols, gone_ns.tolist(), strict=True))

    def found(self, symbol: str) -> Batch:
        return Batch.concat(self._found[symbol])

    def missing(self, capture: Capture) -> list[Span]:
        """What it awaits, and the logs have lost since it last read them."""
        first_ns, gone_ns = self._first_ns[capture.symbol], self._gone_ns[capture.symbol]
        # A log that still has an earlier tick has lost only ticks with a wrong time.
        spans = [span for span in capture.awaited() if span[0] <= first_ns]
        return intersection(spans, [(capture.read_ns + 1, gone_ns + 1)])

    async def _read_whole(self, log: Log, segment: Segment) -> bool:
        """Returns whether the log still had all of it."""
        known = len(self.damaged)
        async for _, entry in log.reread(segment.after, segment.until, self.by_symbol):
            await asyncio.to_thread(self._take, entry)
            self.damaged += entry.damaged(RecordKind.REREAD_ENTRY, log.name, segment.after)
        return len(self.damaged) == known and await log.has_all_after(segment.after)

    def _spans(self, symbol: str) -> list[Span]:
        return union(span for capture in self.by_symbol[symbol] for span in capture.awaited())

    def _take(self, log_entry: LogEntry) -> None:
        self._unsorted.append(self._deduplicator.without_repeats(log_entry))
        if sum(map(len, self._unsorted)) > _ROWS_SORTED_AT_ONCE:
            self._sort()

    def _sort(self) -> None:
        """Hands the rows out to their symbols. Each symbol costs the same for few rows as many."""
        batch, self._unsorted = Batch.concat(self._unsorted), []
        rows = np.flatnonzero(batch.is_tick())
        rows = rows[np.argsort(batch.columns.symbol[rows], kind="stable")]
        codes, starts = np.unique(batch.columns.symbol[rows], return_index=True)
        for code, own in zip(codes.tolist(), np.split(rows, starts[1:]), strict=False):
            if (symbol := batch.symbols[code]) in self._awaited:
                give_way()
                own = own[contains(self._awaited[symbol], batch.columns.ts_ns[own])]
                if len(own):
                    self._add(symbol, batch[own])

    def _add(self, symbol: str, ticks: Batch) -> None:
        found, captures = self._found[symbol], self.by_symbol[symbol]
        ticks.columns.symbol[:] = 0
        found.append(Batch(found[0].symbols if found else [symbol], ticks.columns))
        # Cutting early bounds the memory that a flood of ticks can take.
        if sum(map(len, found)) > 2 * self._limit * len(captures):
            ticks = Batch.concat(found)
            for capture in captures:
                capture.cut(ticks, self._limit)
            self._awaited[symbol] = spans = self._spans(symbol)
            found[:] = [ticks[contains(spans, ticks.columns.ts_ns)]]
