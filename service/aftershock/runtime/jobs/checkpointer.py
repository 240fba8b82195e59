"""Saving a worker's state to the store, while the worker goes on with the next ticks.

The log can replay whatever came after the last checkpoint, so checkpoints need not be frequent.
They do have to be atomic: the state and the log positions that it reflects change together.
"""

import asyncio
import time
from collections.abc import Coroutine
from concurrent.futures import Executor
from functools import partial
from typing import Any

from aftershock.engine.engine import Engine
from aftershock.log.base import Chunk, Log
from aftershock.log.deduplicator import Deduplicator
from aftershock.model.alerts import Alert
from aftershock.priority import after_alerts
from aftershock.runtime.jobs.base import Job
from aftershock.runtime.metrics import Metrics
from aftershock.runtime.quality.input_watch import loss_alert
from aftershock.store import progress

# The period is from the start of one checkpoint to the start of the next.
_SHORTEST_PERIOD_S, _USUAL_LONGEST_PERIOD_S = 0.1, 10.0
_USUAL_SHARE_OF_TIME = 0.1
_LEAST_PERIOD_PER_DURATION = 1.5  # even the slowest checkpoints leave a gap between them
_OVERDUE_AFTER_S = 60.0
_FIRST_WAIT_PER_SYMBOL_S = 0.0005
_SHORTEST_WAIT_S = _SHORTEST_PERIOD_S / 10
# State is written in transactions this small, so that an alert never waits long for one.
_SYMBOLS_AT_ONCE, _MINUTES_AT_ONCE = 10, 150
_GIVE_WAY_S = 0.012


class Checkpointer:
    """Decides when one stream's next checkpoint is due, and writes it. One runs at a time."""

    def __init__(
        self,
        job: Job,
        stream: int,
        engine: Engine,
        engine_thread: Executor,
        deduplicator: Deduplicator,
        metrics: Metrics,
    ) -> None:
        """It writes through the job's session, and reads the engine on the engine's thread."""
        self._job, self._stream, self._metrics = job, stream, metrics
        self._engine, self._engine_thread, self._deduplicator = engine, engine_thread, deduplicator
        self._cleaned = engine.cleaned()
        self._writing: asyncio.Task[None] | None = None
        # A worker that has just started has input to catch up on, and its alerts come first.
        catching_up_s = len(engine.tables.slots) * _FIRST_WAIT_PER_SYMBOL_S
        self._began_s = 0.0
        self._due_s = time.monotonic() + min(catching_up_s, _USUAL_LONGEST_PERIOD_S)
        # These describe the input that has been processed since the last checkpoint began.
        self._unsaved: dict[Log, str] = {}  # the position reached in each log
        self._unsaved_since_s: float | None = None  # when its first event reached the log
        self._losses: list[Alert] = []
        self._complete_s = 0.0
        self._has_removal = False  # whoever asked for it gets an answer once it is stored

    @property
    def due_in_s(self) -> float:
        """How long the worker may wait for input before it must call `begin_if_due` again."""
        if not self._unsaved:
            return float("inf")
        return max(0 if self._has_removal else self._due_s - time.monotonic(), _SHORTEST_WAIT_S)

    def unstored_since_s(self) -> float:
        """When the oldest input that no finished checkpoint has reached the log."""
        return self._metrics.oldest_unstored_s.get(self._stream, float("inf"))

    def note_started(self, chunk: Chunk) -> None:
        """The worker is about to give this chunk to the engine."""
        if len(chunk.log_entry.batch):
            self._unsaved_since_s = self._unsaved_since_s or chunk.received_s
            self._metrics.oldest_unstored_s.setdefault(self._stream, chunk.received_s)

    def note_processed(self, log: Log, chunk: Chunk) -> None:
        """The engine has finished this chunk, and its alerts are stored."""
        self._unsaved[log] = chunk.position
        self._complete_s = max(self._complete_s, chunk.complete_s)
        self._has_removal |= bool(chunk.log_entry.batch.is_removal().any())
        if chunk.loss:
            # A replay may find the same loss at another position or with another size, so its
            # alert has no stable id. It is stored with the position, and so is stored only once.
            self._losses.append(loss_alert(log.name, chunk.position, chunk.loss))

    async def begin_if_due(self, tasks: asyncio.TaskGroup) -> None:
        """Call it between chunks. The checkpoint is written by a new task in `tasks`.

        If the one before is overdue or failing, this waits for it, because unsaved work takes
        memory, and takes time to replay.
        """
        if self._writing and not self._writing.done():
            if self._job.cannot_write or time.monotonic() > self._began_s + _OVERDUE_AFTER_S:
                await self._writing
        elif self._unsaved and (self._has_removal or time.monotonic() >= self._due_s):
            self._writing = tasks.create_task(await self._begin())

    async def finish(self) -> None:
        """Saves all that has been processed, before the worker stops."""
        if self._writing:
            await self._writing
        if self._unsaved:
            await (await self._begin())

    async def _begin(self) -> Coroutine[Any, Any, None]:
        """Takes the first step, for which the worker must wait, and returns the other steps."""
        # 1. Copy the changed state, the producers' batch numbers and the positions at one moment.
        self._began_s, self._has_removal = time.monotonic(), False
        copying = self._engine_thread.submit(self._engine.checkpoint, _SYMBOLS_AT_ONCE)
        checkpoint = await asyncio.wrap_future(copying)
        cleaned_before, self._cleaned = self._cleaned, self._engine.cleaned()
        self._metrics.count_cleaned(cleaned_before, self._cleaned)
        reached, self._unsaved, self._unsaved_since_s = self._unsaved, {}, None
        positions = {log.name: position for log, position in reached.items()}
        numbers = self._deduplicator.take_changes()
        snapshot = progress.Progress(checkpoint, positions, numbers, self._complete_s)
        snapshot.alerts, self._losses = self._losses, []
        return self._write(snapshot, reached)

    async def _write(self, snapshot: progress.Progress, reached: dict[Log, str]) -> None:
        # 2. Write each symbol's state to the spare one of its two rows. Nothing reads it there yet.
        await self._stage_symbols(snapshot)

        # 3. Write the history by minute. After a crash, writing it again does no harm.
        await self._save_minutes(snapshot)

        # 4. In one transaction, make the spare rows current and store the positions. A crash
        #    before this resumes from the previous checkpoint, and one after it from this one.
        await self._job.commit(partial(progress.commit, stream=self._stream, progress=snapshot))

        # 5. Plan the next checkpoint, and show this one in the metrics.
        self._plan_next()
        self._metrics.oldest_unstored_s.pop(self._stream, None)
        if self._unsaved_since_s:
            self._metrics.oldest_unstored_s[self._stream] = self._unsaved_since_s

        # 6. Only now may the logs acknowledge and trim the input, which no replay will need.
        for log, position in reached.items():
            await log.release(position)

    async def _stage_symbols(self, snapshot: progress.Progress) -> None:
        """The first few are left for the commit."""
        encode_more = partial(self._engine.more_symbols, _SYMBOLS_AT_ONCE)
        while part := await asyncio.wrap_future(self._engine_thread.submit(encode_more)):
            await after_alerts()
            snapshot.staged |= await self._job.transact(partial(progress.stage, part=part))
            await self._give_way()

    async def _save_minutes(self, snapshot: progress.Progress) -> None:
        """The last few are left for the commit."""
        minutes = snapshot.checkpoint.records.minutes
        while len(minutes) > _MINUTES_AT_ONCE:
            some = minutes.take(_MINUTES_AT_ONCE)
            await self._job.transact(partial(progress.save_minutes, minutes=some))
            await self._give_way()

    async def _give_way(self) -> None:
        """Pauses between transactions while ticks are coming, so that they do not queue up."""
        is_early = time.monotonic() < self._began_s + _USUAL_LONGEST_PERIOD_S / 2
        if self._unsaved_since_s and is_early:
            await self._job.pause(_GIVE_WAY_S)
        await after_alerts()

    def _plan_next(self) -> None:
        """The longer a checkpoint takes, the less often one is made."""
        taken_s = time.monotonic() - self._began_s
        usual_s = min(taken_s / _USUAL_SHARE_OF_TIME, _USUAL_LONGEST_PERIOD_S)
        least_s = max(_SHORTEST_PERIOD_S, _LEAST_PERIOD_PER_DURATION * taken_s)
        self._due_s = self._began_s + max(usual_s, least_s)
