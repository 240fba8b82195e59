"""The loop from one stream's logs, through the engine, to the store."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from functools import partial
from typing import Any, TypeVar

from aftershock.engine.engine import Engine
from aftershock.ingest.admission import Admission
from aftershock.log.base import Chunk, Log
from aftershock.log.deduplicator import Deduplicator
from aftershock.log.partitions import stream_of
from aftershock.log.writer import LogWriter
from aftershock.model.alerts import Alert
from aftershock.model.events import Batch, EventType
from aftershock.model.times import SECOND
from aftershock.runtime.jobs.base import Job, JobContext
from aftershock.runtime.jobs.idle import LOOK_EVERY_S, IdleWatch
from aftershock.runtime.quality.calendar_watch import CalendarWatch
from aftershock.runtime.quality.input_watch import EVERY_SYMBOL, SilenceWatch, loss_alert
from aftershock.store import progress
from aftershock.store.open_alerts import open_problem
from aftershock.store.rows import append_alerts
from aftershock.store.session import Session

# An alert is committed at once. State may wait, since the log can replay it.
_SAVE_EVERY_S = 0.1
_LONGEST_SHARE_SAVING = 0.1
_USUAL_LONGEST_PERIOD_S, _LONGEST_SAVE_S = 10.0, 60.0
# State is written in transactions this small, so that an alert never waits long for one.
_SYMBOLS_AT_ONCE, _MINUTES_AT_ONCE = 10, 150
_GIVE_WAY_S = 0.012

_Result = TypeVar("_Result")


class Worker(Job):
    def __init__(
        self,
        context: JobContext,
        session: Session,
        stream: int,
        streams: int,
        logs: Sequence[Log],
        log_writer: LogWriter,
        admission: Admission,
    ) -> None:
        """The log writer writes to the first of the logs."""
        super().__init__(context, session)
        self._stream, self._streams, self._logs = stream, streams, logs
        self._metrics, self._log_writer, self._admission = context.metrics, log_writer, admission
        self._read_until_s = dict.fromkeys(logs[1:], 0.0)
        self._inbox: asyncio.Queue[tuple[Log, Chunk] | None] = asyncio.Queue(1)
        self._thread = ThreadPoolExecutor(1, "engine")  # ticks and saving take turns on it
        self._unsaved: dict[Log, str] = {}
        self._losses: list[Alert] = []
        self._unsaved_since_s: float | None = None
        self._complete_s = self._save_due_s = self._save_began_s = 0.0

    async def load(self) -> None:
        settings = self._context.settings
        stored = await self._session.run(progress.load, self._stream, self._owns)
        self._engine = await asyncio.to_thread(
            Engine, settings, stored.checkpoint, whole_market=self._streams == 1
        )
        self._positions = stored.positions
        self._numbers = Deduplicator({k: runs for k, runs in stored.numbers.items() if runs})
        self._cleaned = self._engine.cleaned()
        self._metrics.symbols.update(stored.checkpoint.statuses)
        self._idle = IdleWatch(settings, self._engine.tables, self._log_writer, self._admission)
        self._calendars = CalendarWatch(settings)
        self._silence: SilenceWatch | None = None
        if self._stream == 0:  # watermarks tell every stream of all input, so one watch is enough
            expects_input = bool(stored.checkpoint.symbols or self._engine.now_ns)
            last = await self._session.run(open_problem, EVERY_SYMBOL, "silence")
            self._silence = SilenceWatch(settings, expects_input, last)

    async def run(self) -> None:
        try:
            with self._metrics.streams.track_inprogress():
                await self._work()
        finally:
            self._thread.shutdown(wait=False)
            self._metrics.oldest_unstored_s.pop(self._stream, None)
            self._metrics.symbols.update({}, removed=self._engine.tables.slots)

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
            saving: asyncio.Task[None] | None = None
            while not self._stopping.is_set():
                item = await self._next_chunk()
                await self._raise(self._listen(item[1] if item else None))
                if item:
                    await self._process(*item)
                self._look_for_idle_time()
                if saving and not saving.done():
                    await self._wait_if_behind(saving)
                elif self._unsaved and time.monotonic() >= self._save_due_s:
                    saving = tasks.create_task(await self._begin_saving())
            for reader in readers:
                reader.cancel()
            if saving:
                await saving
            if self._unsaved:
                await (await self._begin_saving())

    async def _read(self, log: Log) -> None:
        position = self._positions.get(log.name)
        async with aclosing(log.follow(position)) as chunks:
            async for chunk in chunks:
                # That a stream is idle matters only where others wait for it.
                if chunk.position != position or chunk.loss or self._streams > 1:
                    await self._inbox.put((log, chunk))
                elif log in self._read_until_s and self._inbox.empty():
                    self._read_until_s[log] = time.time()
                position = chunk.position

    async def _next_chunk(self) -> tuple[Log, Chunk] | None:
        # While a save is under way, the next one is not far from due.
        due_in_s = max(self._save_due_s - time.monotonic(), _SAVE_EVERY_S / 10)
        wait_s = min(due_in_s, LOOK_EVERY_S) if self._unsaved else LOOK_EVERY_S
        try:
            async with asyncio.timeout(wait_s):
                return await self._inbox.get()
        except TimeoutError:
            return None

    def _listen(self, chunk: Chunk | None) -> list[Alert]:
        if not self._silence:
            return []
        has_input = chunk and _has_valid_input(chunk.log_entry.batch)
        silences = self._silence.hear() if has_input else self._silence.check()
        return silences + self._calendars.check()

    def _look_for_idle_time(self) -> None:
        """Idle rows queue behind the first log's input. Another log has to be waited for."""
        if wall_s := min([time.time(), *self._read_until_s.values()]):
            self._idle.look(round(wall_s * SECOND))

    async def _process(self, log: Log, chunk: Chunk) -> None:
        if chunk.loss:  # found again, it would have another id, so it is stored with its position
            self._losses.append(loss_alert(log.name, chunk.position, chunk.loss))
        if len(chunk.log_entry.batch):
            self._unsaved_since_s = self._unsaved_since_s or chunk.received_s
            self._metrics.oldest_unstored_s.setdefault(self._stream, chunk.received_s)
        await self._raise(await self._in_engine(self._detect, chunk))
        self._idle.hear(chunk.log_entry.batch)
        if log in self._read_until_s:
            self._read_until_s[log] = chunk.complete_s
        self._unsaved[log] = chunk.position
        log.note_processed(chunk.position)
        self._complete_s = max(self._complete_s, chunk.complete_s)
        if _has_valid_input(chunk.log_entry.batch):
            self._metrics.latency.observe(max(time.time() - chunk.received_s, 0))

    def _detect(self, chunk: Chunk) -> list[Alert]:
        batch = self._numbers.without_repeats(chunk.log_entry)
        if batch is not chunk.log_entry.batch:
            self._metrics.repeats.inc(chunk.log_entry.batch.count_events() - batch.count_events())
        self._metrics.count_events(batch)
        return self._engine.process(batch)

    async def _raise(self, alerts: list[Alert]) -> None:
        """Ahead of the state. After a crash they are found again, and not stored again."""
        if alerts:
            await self._commit(partial(append_alerts, alerts=alerts))

    async def _wait_if_behind(self, saving: asyncio.Task[None]) -> None:
        """What is processed and not saved takes memory, and time to replay."""
        if self._store_problems or time.monotonic() > self._save_began_s + _LONGEST_SAVE_S:
            await saving

    async def _begin_saving(self) -> Coroutine[Any, Any, None]:
        """Takes the state as it is now. What it returns writes that, while ticks go on."""
        self._save_began_s = time.monotonic()
        checkpoint = await self._in_engine(self._engine.checkpoint, _SYMBOLS_AT_ONCE)
        cleaned, self._cleaned = self._cleaned, self._engine.cleaned()
        self._metrics.count_cleaned(cleaned, self._cleaned)
        reached, self._unsaved, self._unsaved_since_s = self._unsaved, {}, None
        positions = {log.name: position for log, position in reached.items()}
        made = progress.Progress(
            checkpoint, positions, self._numbers.take_changes(), self._complete_s
        )
        made.alerts, self._losses = self._losses, []
        return self._save(made, reached)

    async def _save(self, made: progress.Progress, reached: dict[Log, str]) -> None:
        statuses, minutes = dict(made.checkpoint.statuses), made.checkpoint.records.minutes
        while part := await self._in_engine(self._engine.more_symbols, _SYMBOLS_AT_ONCE):
            made.staged |= await self._transact(partial(progress.stage, part=part))
            statuses |= part.statuses
            await self._give_way()
        while len(minutes) > _MINUTES_AT_ONCE:
            await self._transact(
                partial(progress.save_minutes, minutes=minutes.take(_MINUTES_AT_ONCE))
            )
            await self._give_way()
        await self._commit(partial(progress.commit, stream=self._stream, progress=made))
        taken_s = time.monotonic() - self._save_began_s
        period_s = min(taken_s / _LONGEST_SHARE_SAVING, _USUAL_LONGEST_PERIOD_S)
        self._save_due_s = self._save_began_s + max(period_s, _SAVE_EVERY_S, 1.5 * taken_s)
        self._metrics.oldest_unstored_s.pop(self._stream, None)
        if self._unsaved_since_s:
            self._metrics.oldest_unstored_s[self._stream] = self._unsaved_since_s
        self._metrics.symbols.update(statuses, made.checkpoint.removed)
        for log, position in reached.items():
            await log.release(position)

    async def _give_way(self) -> None:
        """While ticks are coming, a save spreads out, so that they do not queue up behind it."""
        is_early = time.monotonic() < self._save_began_s + _USUAL_LONGEST_PERIOD_S / 2
        if self._unsaved_since_s and is_early:
            await self._pause(_GIVE_WAY_S)

    async def _in_engine(self, work: Callable[..., _Result], *arguments: Any) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)


def _has_valid_input(batch: Batch) -> bool:
    """For any stream: a watermark stands for another's event."""
    return bool((batch.columns.type <= EventType.WATERMARK).any())
