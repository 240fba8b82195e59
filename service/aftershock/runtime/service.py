"""The parts of a running service, put together."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager

from aftershock.errors import InputError
from aftershock.log.base import Log
from aftershock.log.journal import Journal
from aftershock.log.redis_stream import RedisStream
from aftershock.runtime.feed import AlertFeed
from aftershock.runtime.metrics import Metrics
from aftershock.runtime.refitter import Refitter
from aftershock.runtime.worker import Worker
from aftershock.settings import Settings
from aftershock.sources.validation import Decoded
from aftershock.store.store import Store, store_url

logger = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: Settings) -> None:
        try:
            settings.data_dir.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot use {settings.data_dir} for data: {error.strerror}") from None
        self._journal = Journal(settings.data_dir / "journal.db", settings.journal_keep_mb << 20)
        self._redis = RedisStream(settings.redis) if settings.redis else None
        self._logs: list[Log] = [log for log in (self._journal, self._redis) if log]
        self.store = Store(store_url(settings))
        self.feed = AlertFeed(self.store)
        self.metrics = Metrics(settings.metrics_max_symbols)
        self.metrics.symbols.statuses = {s.symbol: s for s in self.store.symbols("", 2**31)}
        self._worker = Worker(settings, self.store, self.feed, self.metrics)
        self._refitter = Refitter(settings, self.store, self.feed, self.metrics)
        self._journal.continue_after(self._worker.positions.get(self._journal.name))
        self.failure: str | None = None

    def ingest(self, decoded: Decoded) -> asyncio.Future[None]:
        """Done once the events are durable. Raises JournalError if they are not."""
        self.metrics.count_rejections(decoded.rejections)
        return self._journal.append(decoded.batch)

    def problems(self) -> list[str]:
        found = [self.failure, self._worker.problem, *(log.problem for log in self._logs)]
        return [problem for problem in found if problem]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        working = asyncio.gather(
            self._watch("worker", self._worker.run(self._logs)),
            self._watch("refitter", self._refitter.run()),
        )
        try:
            yield
        finally:
            self._worker.stop()
            self._refitter.stop()
            await working
            if self._redis:
                await self._redis.close()
            self._journal.close()
            self.store.close()

    async def _watch(self, name: str, loop: Awaitable[None]) -> None:
        try:
            await loop
        except Exception:
            # Ingest stays safe in the journal; /healthz fails, so that a supervisor restarts us.
            logger.exception("the %s has stopped", name)
            self.failure = f"the {name} has stopped; see the log"
