"""The loop from one stream's logs, through the engine, to the store."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import aclosing

import numpy as np

from aftershock.alerts import Alert
from aftershock.engine.engine import Engine
from aftershock.events import Batch, EventType
from aftershock.log.base import Chunk, Log
from aftershock.log.numbers import SeenNumbers
from aftershock.log.partitions import stream_of
from aftershock.runtime.job import Job, Workplace
from aftershock.runtime.quality import EVERY_SYMBOL, SilenceWatch, loss_alert
from aftershock.store import progress
from aftershock.store.session import Session

# An alert is committed at once. Without one, state waits this long, since the log can replay it.
_COMMIT_EVERY_S = 0.1
_LONGEST_SHARE_COMMITTING = 0.2
_LONGEST_PAUSE_S = 10.0
_IDLE_LOOK_S = 0.5


class Worker(Job):
    def __init__(
        self, place: Workplace, session: Session, stream: int, streams: int, logs: Sequence[Log]
    ) -> None:
        super().__init__(place, session)
        self._stream, self._streams, self._logs = stream, streams, logs
        self._metrics = place.metrics
        self._inbox: asyncio.Queue[tuple[Log, Chunk] | None] = asyncio.Queue(1)
        self._uncommitted: dict[Log, str] = {}
        self._complete_s = self._commit_due_s = 0.0

    async def load(self) -> None:
        settings = self._place.settings
        stored = await self._session.run(progress.load, self._stream, self._owns)
        self._engine = await asyncio.to_thread(
            Engine, settings, stored.checkpoint, whole_market=self._streams == 1
        )
        self._positions = stored.positions
        self._numbers = SeenNumbers({k: runs for k, runs in stored.numbers.items() if runs})
        self._cleaned = self._engine.cleaned()
        self._metrics.symbols.statuses |= stored.checkpoint.statuses
        self._silence: SilenceWatch | None = None
        if self._stream == 0:  # pulses tell every stream of all input, so one watch is enough
            expects_input = bool(stored.checkpoint.symbols or self._engine.now_ns)
            last = await self._session.run(progress.last_silence, EVERY_SYMBOL)
            self._silence = SilenceWatch(settings, expects_input, last)

    async def run(self) -> None:
        try:
            with self._metrics.streams.track_inprogress():
                await self._work()
        finally:
            self._metrics.oldest_unstored_s.pop(self._stream, None)
            statuses = self._metrics.symbols.statuses
            self._metrics.symbols.statuses = {
                s: v for s, v in statuses.items() if not self._owns(s)
            }

    def stop(self) -> None:
        super().stop()
        if self._inbox.empty():
            self._inbox.put_nowait(None)

    def problems(self) -> list[str | None]:
        return [*super().problems(), *(log.problem for log in self._logs)]

    def _owns(self, symbol: str) -> bool:
        return stream_of(symbol, self._streams) == self._stream

    async def _work(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            readers = [tasks.create_task(self._read(log)) for log in self._logs]
            while not self._stopping.is_set():
                item = await self._next_chunk()
                if alerts := self._listen(item[1] if item else None):
                    await self._save(alerts)
                if item:
                    await self._process(*item)
                if self._uncommitted and time.monotonic() >= self._commit_due_s:
                    await self._save([])
            for reader in readers:
                reader.cancel()
            if self._uncommitted:
                await self._save([])

    async def _read(self, log: Log) -> None:
        position = self._positions.get(log.name)
        async with aclosing(log.follow(position)) as chunks:
            async for chunk in chunks:
                # That a stream is idle matters only where others wait for it.
                if chunk.position != position or chunk.loss or self._streams > 1:
                    await self._inbox.put((log, chunk))
                position = chunk.position

    async def _next_chunk(self) -> tuple[Log, Chunk] | None:
        wait_s = self._commit_due_s - time.monotonic() if self._uncommitted else _IDLE_LOOK_S
        try:
            async with asyncio.timeout(wait_s):
                return await self._inbox.get()
        except TimeoutError:
            return None

    def _listen(self, chunk: Chunk | None) -> list[Alert]:
        if not self._silence:
            return []
        return self._silence.hear() if chunk and len(chunk.parcel.batch) else self._silence.check()

    async def _process(self, log: Log, chunk: Chunk) -> None:
        alerts = [loss_alert(log.name, chunk.position, chunk.loss)] if chunk.loss else []
        if has_events := len(chunk.parcel.batch) > 0:
            self._metrics.oldest_unstored_s.setdefault(self._stream, chunk.received_s)
        alerts += await asyncio.to_thread(self._detect, chunk)
        self._uncommitted[log] = chunk.position
        self._complete_s = max(self._complete_s, chunk.complete_s)
        if alerts:
            await self._save(alerts)
        if has_events:
            self._metrics.latency.observe(max(time.time() - chunk.received_s, 0))

    def _detect(self, chunk: Chunk) -> list[Alert]:
        batch = self._numbers.without_repeats(chunk.parcel)
        if batch is not chunk.parcel.batch:
            self._metrics.repeats.inc(_count_events(chunk.parcel.batch) - _count_events(batch))
        self._metrics.count_events(batch)
        return self._engine.process(batch)

    async def _save(self, alerts: list[Alert]) -> None:
        started_s = time.monotonic()
        checkpoint = await asyncio.to_thread(self._engine.checkpoint)
        reached, self._uncommitted = self._uncommitted, {}
        positions = {log.name: position for log, position in reached.items()}
        made = progress.Progress(
            checkpoint, positions, self._numbers.take_changes(), self._complete_s
        )
        await self._commit(lambda db: progress.commit(db, self._stream, made, alerts))
        pause_s = (time.monotonic() - started_s) / _LONGEST_SHARE_COMMITTING
        self._commit_due_s = started_s + min(max(pause_s, _COMMIT_EVERY_S), _LONGEST_PAUSE_S)
        self._metrics.oldest_unstored_s.pop(self._stream, None)
        self._metrics.symbols.statuses |= checkpoint.statuses
        cleaned, self._cleaned = self._cleaned, self._engine.cleaned()
        self._metrics.count_cleaned(cleaned, self._cleaned)
        for log, position in reached.items():
            await log.release(position)


def _count_events(batch: Batch) -> int:
    return int(np.count_nonzero(batch.columns.type != EventType.PULSE))
