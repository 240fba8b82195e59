"""The loop from the logs, through the engine, to the store."""

import asyncio
import logging
import time
from collections.abc import Sequence

from sqlalchemy.exc import SQLAlchemyError

from aftershock.alerts import Alert
from aftershock.engine.engine import Engine
from aftershock.log.base import Chunk, Log
from aftershock.runtime.feed import AlertFeed
from aftershock.runtime.metrics import Metrics
from aftershock.settings import Settings
from aftershock.store.store import Store

# An alert is committed at once. Without one, state waits this long, since the log can replay it.
_COMMIT_EVERY_S = 0.1
_LONGEST_SHARE_COMMITTING = 0.2
_RETRY_S = 1.0

logger = logging.getLogger(__name__)


class Worker:
    def __init__(self, settings: Settings, store: Store, feed: AlertFeed, metrics: Metrics) -> None:
        self.problem: str | None = None
        self._store, self._feed, self._metrics = store, feed, metrics
        checkpoint, self.positions = store.load()
        self._engine = Engine(settings, checkpoint)
        self._cleaned = self._engine.cleaned()
        self._inbox: asyncio.Queue[tuple[Log, Chunk] | None] = asyncio.Queue(1)
        self._uncommitted: dict[Log, str] = {}
        self._oldest_uncommitted_s: float | None = None
        self._commit_due_s = 0.0
        self._stopping = False
        metrics.lag.set_function(self._lag_s)

    async def run(self, logs: Sequence[Log]) -> None:
        async with asyncio.TaskGroup() as tasks:
            readers = [tasks.create_task(self._read(log)) for log in logs]
            while not self._stopping:
                if item := await self._next_chunk():
                    await self._process(*item)
                if (
                    self._uncommitted
                    and time.monotonic() >= self._commit_due_s
                    and not self.problem
                ):
                    await self._commit([])
            for reader in readers:
                reader.cancel()
            if self._uncommitted and not self.problem:
                await self._commit([])

    def stop(self) -> None:
        """Make `run` commit what it has processed and return. The logs keep the rest."""
        self._stopping = True
        if self._inbox.empty():
            self._inbox.put_nowait(None)

    async def _read(self, log: Log) -> None:
        async for chunk in log.follow(self.positions.get(log.name)):
            await self._inbox.put((log, chunk))

    async def _next_chunk(self) -> tuple[Log, Chunk] | None:
        wait_s = self._commit_due_s - time.monotonic() if self._uncommitted else None
        try:
            async with asyncio.timeout(wait_s):
                return await self._inbox.get()
        except TimeoutError:
            return None

    async def _process(self, log: Log, chunk: Chunk) -> None:
        self._oldest_uncommitted_s = self._oldest_uncommitted_s or chunk.received_s
        alerts = await asyncio.to_thread(self._engine.process, chunk.batch)
        self._uncommitted[log] = chunk.position
        self._metrics.count_events(chunk.batch)
        self._metrics.count_rejections(chunk.rejections)
        if alerts:
            await self._commit(alerts)
        self._metrics.latency.observe(max(time.time() - chunk.received_s, 0))

    async def _commit(self, alerts: list[Alert]) -> None:
        started_s = time.monotonic()
        checkpoint = await asyncio.to_thread(self._engine.checkpoint)
        self.positions |= {log.name: position for log, position in self._uncommitted.items()}
        while True:
            try:
                stored = await asyncio.to_thread(
                    self._store.commit, alerts, checkpoint, self.positions
                )
                break
            except SQLAlchemyError as error:
                self.problem = f"cannot write to the store: {getattr(error, 'orig', error)}"
                logger.warning("%s; retrying", self.problem)
                if self._stopping:
                    return
                await asyncio.sleep(_RETRY_S)
                started_s = time.monotonic()
        self.problem = self._oldest_uncommitted_s = None
        pause_s = max(_COMMIT_EVERY_S, (time.monotonic() - started_s) / _LONGEST_SHARE_COMMITTING)
        self._commit_due_s = started_s + pause_s
        if stored:
            self._feed.announce()
        self._metrics.count_alerts(stored)
        self._metrics.symbols.statuses |= checkpoint.statuses
        cleaned, self._cleaned = self._cleaned, self._engine.cleaned()
        self._metrics.count_cleaned(cleaned, self._cleaned)
        while self._uncommitted:
            log, position = self._uncommitted.popitem()
            await log.release(position)

    def _lag_s(self) -> float:
        oldest_s = self._oldest_uncommitted_s
        return max(time.time() - oldest_s, 0) if oldest_s else 0
