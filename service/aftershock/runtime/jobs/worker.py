"""The loop that reads one stream's logs, runs the engine on them, and stores the alerts."""

import asyncio
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from functools import partial
from typing import TYPE_CHECKING

from aftershock.engine.engine import Engine
from aftershock.ingest.admission import Admission
from aftershock.log.base import Chunk, Log
from aftershock.log.deduplicator import Deduplicator
from aftershock.log.partitions import stream_of
from aftershock.log.writer import LogWriter
from aftershock.model.alerts import Alert
from aftershock.model.damage import DamagedRecord, RecordKind
from aftershock.model.errors import InputError
from aftershock.model.events import WHOLE_MARKET, Batch, EventType
from aftershock.model.times import SECOND
from aftershock.priority import urgent
from aftershock.runtime.jobs.base import Job, JobContext
from aftershock.runtime.jobs.checkpointer import Checkpointer
from aftershock.runtime.jobs.idle import LOOK_EVERY_S, IdleWatch
from aftershock.runtime.lag import Lag
from aftershock.runtime.quality.calendar_watch import CalendarWatch
from aftershock.runtime.quality.input_watch import EVERY_SYMBOL, SilenceWatch
from aftershock.runtime.statuses import remote
from aftershock.runtime.statuses.source import StatusSource
from aftershock.runtime.ticks.recorder import Recorder
from aftershock.store import progress
from aftershock.store.open_alerts import open_problem
from aftershock.store.rows import append_alerts
from aftershock.store.session import Session

if TYPE_CHECKING:
    from aftershock.log.redis_client import RedisClient

_TOO_MANY_FOR_DAMAGE = 3


class Worker(Job):
    """The job that runs one stream's engine."""

    def __init__(
        self,
        context: JobContext,
        session: Session,
        stream: int,
        streams: int,
        logs: Sequence[Log],
        log_writer: LogWriter,
        admission: Admission,
        redis: "RedisClient | None",
    ) -> None:
        """`log_writer` writes to the first of `logs`. A second log is the public Redis stream.

        `redis` is given if other processes may ask for the symbols' statuses.
        """
        super().__init__(context, session)
        self._stream, self._streams, self._logs = stream, streams, logs
        self._metrics, self._log_writer, self._admission = context.metrics, log_writer, admission
        # For each log after the first, the time up to which all its input has been processed.
        self._read_until_s = dict.fromkeys(logs[1:], 0.0)
        self._inbox: asyncio.Queue[tuple[Log, Chunk] | None] = asyncio.Queue(1)
        self._redis, self._lag = redis, Lag()
        self._width = -1  # the count of symbols that the store has
        # The engine is not thread-safe, so ticks and checkpoints take turns on one thread.
        self._thread = ThreadPoolExecutor(1, "engine")
        self._recorder = Recorder(self, context, stream, self._owns)

    async def load(self) -> None:
        settings = self._context.settings
        stored = await self._session.run(progress.load, self._stream, self._owns)
        self._engine = await asyncio.to_thread(
            Engine, settings, stored.checkpoint, whole_market=self._streams == 1
        )
        if damaged := self._engine.damaged:
            _refuse_if_all(damaged, len(stored.checkpoint.symbols))
            reached = " ".join(stored.positions.get(log.name, "") for log in self._logs)
            records = [each._replace(position=reached) for each in damaged]
            await self.commit(partial(progress.drop_damaged, records=records))
        self._positions = stored.positions
        await self._recorder.load(self._logs, stored)
        self._deduplicator = Deduplicator({k: runs for k, runs in stored.numbers.items() if runs})
        self._checkpointer = Checkpointer(
            self, self._stream, self._engine, self._thread, self._deduplicator, self._metrics
        )
        self._statuses = StatusSource(
            self._engine, self._thread, self._checkpointer.unstored_since_s
        )
        self._idle = IdleWatch(settings, self._engine.tables, self._log_writer, self._admission)
        self._calendars = CalendarWatch(settings)
        self._silence: SilenceWatch | None = None
        # Every stream receives watermarks, so stream 0 alone can detect silence.
        if self._stream == 0:
            expects_input = bool(stored.checkpoint.symbols or self._engine.now_ns)
            last = await self._session.run(open_problem, EVERY_SYMBOL, "silence")
            self._silence = SilenceWatch(settings, expects_input, last)

    async def run(self) -> None:
        self._context.status_sources[self._stream] = self._statuses
        self._metrics.lags[self._stream] = self._lag
        try:
            with self._metrics.streams.track_inprogress():
                await self._work()
        finally:
            self._thread.shutdown(wait=False)
            self._metrics.oldest_unstored_s.pop(self._stream, None)
            del self._context.status_sources[self._stream], self._metrics.lags[self._stream]

    def stop(self) -> None:
        super().stop()
        if self._inbox.empty():
            self._inbox.put_nowait(None)

    def problems(self) -> list[str | None]:
        logs = (log.problem for log in self._logs)
        return [*super().problems(), *logs, self._recorder.problem]

    def _owns(self, symbol: str) -> bool:
        return stream_of(symbol, self._streams) == self._stream

    async def _work(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            loops = [*map(self._read, self._logs), self._recorder.run()]
            if self._redis:
                loops.append(remote.serve(self._redis, self._stream, self._statuses))
            beside = [*map(tasks.create_task, loops)]
            while not self._stopping.is_set():
                item = await self._next_chunk()
                await self._store_alerts(self._check_quality(item[1] if item else None))
                if item:
                    await self._process(*item)
                self._look_for_idle_time()
                await self._checkpointer.begin_if_due(tasks)
            for task in beside:
                task.cancel()
            await self._checkpointer.finish()

    async def _read(self, log: Log) -> None:
        position = self._positions.get(log.name)
        async with aclosing(log.follow(position)) as chunks:
            async for chunk in chunks:
                # An empty chunk shows that a stream is up to date. That must be stored only if
                # there are several streams, since the refitter then waits for the slowest.
                if chunk.position != position or chunk.loss or self._streams > 1:
                    self._lag.note_read(chunk)
                    await self._inbox.put((log, chunk))
                elif log in self._read_until_s and self._inbox.empty():
                    self._read_until_s[log] = time.time()
                position = chunk.position

    async def _next_chunk(self) -> tuple[Log, Chunk] | None:
        """Returns None if it is time for other work, or to stop."""
        try:
            async with asyncio.timeout(min(self._checkpointer.due_in_s, LOOK_EVERY_S)):
                return await self._inbox.get()
        except TimeoutError:
            return None

    def _check_quality(self, chunk: Chunk | None) -> list[Alert]:
        if not self._silence:
            return []
        has_input = chunk and _has_valid_input(chunk.log_entry.batch)
        silences = self._silence.hear() if has_input else self._silence.check()
        return silences + self._calendars.check()

    def _look_for_idle_time(self) -> None:
        """A symbol must not be called idle while some of its ticks are still unread.

        Idle rows go into the first log, and so come after its ticks. For any other log, the clock
        is held back to the time up to which that log has been read.
        """
        if wall_s := min([time.time(), *self._read_until_s.values()]):
            self._idle.look(round(wall_s * SECOND))

    async def _process(self, log: Log, chunk: Chunk) -> None:
        await self.set_aside(
            chunk.log_entry.damaged(RecordKind.LOG_ENTRY, log.name, chunk.position)
        )
        self._checkpointer.note_started(chunk)
        async with self._statuses.processing:
            alerts = await asyncio.wrap_future(self._thread.submit(self._detect, chunk))
            await self._store_width()
            await self._store_alerts(alerts)
        self._lag.note_finished()
        self._idle.hear(chunk.log_entry.batch)
        if log in self._read_until_s:
            self._read_until_s[log] = chunk.complete_s
        self._recorder.note(log, chunk)
        self._checkpointer.note_processed(log, chunk)
        log.note_processed(chunk.position)
        if _has_valid_input(chunk.log_entry.batch):
            self._metrics.latency.observe(max(time.time() - chunk.received_s, 0))

    def _detect(self, chunk: Chunk) -> list[Alert]:
        batch = self._deduplicator.without_repeats(chunk.log_entry)
        counted = self._counted(batch)
        if batch is not chunk.log_entry.batch:
            sent = self._counted(chunk.log_entry.batch)
            self._metrics.repeats.inc(sent.count_events() - counted.count_events())
        self._metrics.count_events(counted)
        return self._engine.process(batch)

    def _counted(self, batch: Batch) -> Batch:
        """Every stream gets the news of the whole market, and only one of them counts it."""
        if self._owns(WHOLE_MARKET) or not (is_copy := batch.is_market_news()).any():
            return batch
        return batch[~is_copy]

    async def _store_width(self) -> None:
        if (width := len(self._engine.tables.slots)) != self._width:
            await self.transact(partial(progress.note_width, stream=self._stream, symbols=width))
            self._width = width

    async def _store_alerts(self, alerts: list[Alert]) -> None:
        """Alerts do not wait for a checkpoint. The store ignores any that a replay repeats."""
        if alerts:
            with urgent():
                await self.commit(partial(append_alerts, alerts=alerts))
                await asyncio.sleep(0)  # the subscribers, which the commit woke, go first


def _refuse_if_all(damaged: Sequence[DamagedRecord], symbols: int) -> None:
    """That is more likely a fault in the code that reads them, and the states must outlast it."""
    own = [each for each in damaged if each.symbol]
    if len(own) == symbols >= _TOO_MANY_FOR_DAMAGE:
        raise InputError(
            f"none of the {symbols:,} stored symbols can be read ({own[0].cause}): "
            "go back to the release that wrote them, or restore a backup"
        )


def _has_valid_input(batch: Batch) -> bool:
    """A watermark counts too, because it stands for an event that went to another stream."""
    return bool((batch.is_event() | (batch.columns.type == EventType.WATERMARK)).any())
