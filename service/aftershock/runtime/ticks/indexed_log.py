"""A log with its index: finding ticks in it again, and keeping it from being trimmed too soon."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from aftershock.log.base import Chunk, Log
from aftershock.log.index import LogIndex, Segment, TimeRanges, keys_of
from aftershock.model.damage import RecordKind
from aftershock.runtime.jobs.base import Job
from aftershock.runtime.ticks.capture import MINUTE
from aftershock.store import ticks

# For alerts that are yet to come, the log keeps each symbol's last minutes, within this weight.
_HELD_NS, _MOST_HELD_WEIGHT = 5 * MINUTE, 5_000_000
_MOST_SEGMENTS = 4_000  # a log may be kept for ever, and its index is in memory
_GONE = "gone"  # in the store, in place of a position


class IndexedLog:
    def __init__(self, log: Log, position: str | None, stored: Mapping[str, bytes]) -> None:
        """`position` is the checkpoint's. The worker reads what follows it, and tells `note`."""
        self.log, self._start = log, position or log.start
        self._index = LogIndex(self._start)
        found = {key: Segment.decode(body) for key, body in stored.items()}
        self._stored = dict(found)
        # All that came before the first segment, and can no longer be read.
        self.gone = found.pop(_GONE, Segment("", self._start, 0, TimeRanges.joined([])))
        earlier = (s for s in found.values() if log.order(s.until) <= log.order(self._start))
        self._earlier = sorted(earlier, key=lambda segment: log.order(segment.until))
        self._is_caught_up, self.held = False, log.start

    def note(self, chunk: Chunk) -> None:
        self._index.add(chunk.position, chunk.log_entry.batch)
        if chunk.loss:
            self._index.seal()  # no segment may reach across to a stream that was replaced

    async def catch_up(self, job: Job) -> None:
        """Indexes what lies between the last stored segment and the checkpoint."""
        if self._is_caught_up:
            return
        tail, damaged = LogIndex((self._earlier or [self.gone])[-1].until), []
        async for position, log_entry in self.log.reread(tail.position, self._start):
            tail.add(position, log_entry.batch)
            damaged += log_entry.damaged(RecordKind.REREAD_ENTRY, self.log.name, position)
        tail.seal()
        if damaged:  # whose ticks it held is not known, so all before the checkpoint count as gone
            await job.set_aside(damaged)
            self.gone = self.gone._replace(until=self._start)
        else:
            self._index.sealed[:0] = self._earlier + tail.sealed
        self._earlier = []
        self._is_caught_up = True

    def times_at_start(self) -> TimeRanges:
        """Of all that the index has from before the checkpoint."""
        order = self.log.order
        earlier = (each for each in self._index.sealed if order(each.until) <= order(self._start))
        return TimeRanges.joined([each.times for each in (self.gone, *earlier)])

    def segments(self) -> list[Segment]:
        """Oldest first."""
        return [*self._index.sealed, self._index.newest()]

    def add_gone(self, last_ns: Mapping[str, int]) -> None:
        """These symbols had ticks up to these times, which are in no segment."""
        lasts_ns = np.array([*last_ns.values()], np.int64)
        more = TimeRanges(keys_of(last_ns), np.zeros_like(lasts_ns), lasts_ns)
        self.gone = self.gone._replace(times=TimeRanges.joined([self.gone.times, more]))

    async def hold(self, position: str) -> None:
        self.held = position
        await self.log.hold(position)

    async def forget_trimmed(self) -> None:
        sealed, count = self._index.sealed, max(len(self._index.sealed) - _MOST_SEGMENTS, 0)
        while count < len(sealed) and not await self.log.has_all_after(sealed[count].after):
            count += 1
        if count:
            times = TimeRanges.joined([each.times for each in (self.gone, *sealed[:count])])
            self.gone = Segment("", sealed[count - 1].until, 0, times)
            del sealed[:count]

    async def save(self, job: Job) -> None:
        now = {each.until: each for each in self._earlier + self._index.sealed} | {_GONE: self.gone}
        new = {key: each.encode() for key, each in now.items() if self._stored.get(key) is not each}
        if (dropped := self._stored.keys() - now.keys()) or new:
            await job.transact(
                partial(ticks.save_segments, log=self.log.name, new=new, dropped=dropped)
            )
        self._stored = now


def first_held(segments: Sequence[Segment]) -> int:
    """The index of the oldest segment that an alert to come is likely to need."""
    weights = accumulate(segment.weight for segment in reversed(segments[1:]))
    start = len(segments) - 1 - sum(weight < _MOST_HELD_WEIGHT for weight in weights)
    latest = TimeRanges.joined([segment.times for segment in segments[start:]])
    for index in range(start, len(segments)):
        times = segments[index].times
        if (times.last_ns >= latest.of(times.keys)[1] - _HELD_NS).any():
            return index
    return len(segments) - 1
