"""The parts of a running service, put together."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from aftershock.engine.engine import Engine
from aftershock.errors import InputError
from aftershock.log.base import Log
from aftershock.log.intake import Intake
from aftershock.log.journal import Journal
from aftershock.log.partitions import PUBLIC_STREAM, stream_key
from aftershock.log.redis_client import RedisClient
from aftershock.log.redis_stream import RedisStream
from aftershock.log.redis_writer import RedisWriter
from aftershock.runtime.duties import Duties, Hire, first_of
from aftershock.runtime.feed import AlertFeed
from aftershock.runtime.front_desk import FrontDesk
from aftershock.runtime.job import Workplace
from aftershock.runtime.metrics import Metrics
from aftershock.runtime.presence import Presence
from aftershock.runtime.pruner import Pruner
from aftershock.runtime.refitter import Refitter
from aftershock.runtime.router import Router
from aftershock.runtime.worker import Worker
from aftershock.settings import Role, Settings
from aftershock.store import locks, progress
from aftershock.store.database import cause, is_postgres, store_url
from aftershock.store.session import Session, SessionLostError
from aftershock.store.store import Store

logger = logging.getLogger(__name__)


class Service:
    """With both Redis and PostgreSQL it is one of any number. Otherwise it has a journal."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.failure: str | None = None
        url, works = store_url(settings), settings.role != Role.API
        self._redis = redis = RedisClient(settings.redis) if settings.redis else None
        self._journal: Journal | None = None
        if redis and is_postgres(url):
            sink: RedisWriter | Journal = RedisWriter(redis, settings.streams)
        else:
            sink = self._journal = _open_journal(settings)
        if works:
            Engine(settings)  # compiles it, and checks the calendars, before any lock is held
        self.store = Store(url)
        self.intake = Intake(sink, settings.max_backlog_mb << 20)
        self.feed = AlertFeed(self.store)
        self.metrics = Metrics(settings.metrics_max_symbols)
        self.metrics.backlog.set_function(lambda: self.intake.backlog_bytes)
        self.metrics.ready.set_function(lambda: not self.problems())
        self._place = Workplace(settings, self.feed, self.metrics)
        self.desk = FrontDesk(self._place, self.store)
        layout = 0 if self._journal else settings.streams
        self._presence = Presence(self.store, redis, layout, works) if is_postgres(url) else None
        jobs = self._jobs() if works else {}
        self._duties = Duties(self.store, jobs, settings.streams, self._holders)

    def problems(self) -> list[str]:
        database = self._presence.problem if self._presence else None
        found = [self.failure, database, self.intake.problem, *self._duties.problems()]
        return [problem for problem in dict.fromkeys(found) if problem]

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            stack.callback(self.store.close)
            if self._journal:
                stack.callback(self._journal.close)
            if self._redis:
                stack.push_async_callback(self._redis.close)
            stack.push_async_callback(self.intake.finish)
            try:
                await self._start(stack)
            except Exception as errors:
                error = first_of(errors)
                if isinstance(error, SessionLostError | SQLAlchemyError):
                    raise InputError(f"cannot use the database: {cause(error)}") from None
                raise error from error.__cause__
            yield

    async def _start(self, stack: AsyncExitStack) -> None:
        def beside(name: str, loop: Callable[[], Awaitable[None]]) -> None:
            stack.push_async_callback(_cancel, asyncio.create_task(self._watch(name, loop)))

        if self._presence:
            stack.push_async_callback(self._presence.leave)
            await self._presence.arrive()
            beside("database watch", self._presence.stay)
        if self._journal:
            self._journal.continue_after(self.store.transact(progress.positions).get(Journal.name))
        else:
            beside("alert feed", self.feed.watch_other_processes)
            beside("symbol count", self.desk.learn_others_symbols)
        beside("intake", self.intake.watch)
        beside("record of rejections", self.desk.keep_records)
        stack.push_async_callback(self._duties.stop)
        await self._duties.start()
        beside("worker", self._duties.run)

    def _jobs(self) -> dict[int, Hire]:
        place, streams = self._place, self.settings.streams

        def worker(stream: int, session: Session) -> Worker:
            return Worker(place, session, stream, streams, self._logs(stream))

        jobs: dict[int, Hire] = {stream: partial(worker, stream) for stream in range(streams)}
        jobs[locks.MARKET_WIDE] = partial(Refitter, place, streams=streams)
        if not self._journal:
            jobs[locks.ROUTER] = lambda session: Router(
                place, session, self._public_stream(), self.intake
            )
        if self.settings.alerts_keep_days or self.settings.history_keep_days:
            jobs[locks.PRUNER] = partial(Pruner, place)
        return jobs

    def _logs(self, stream: int) -> list[Log]:
        if self._journal:
            return [self._journal, self._public_stream()] if self._redis else [self._journal]
        assert self._redis
        keep_s = self.settings.stream_keep_s
        return [RedisStream(self._redis, stream_key(stream), self.desk.receive_parcels, keep_s)]

    def _public_stream(self) -> Log:
        assert self._redis
        decode = partial(self.desk.receive_entries, numbered=not self._journal)
        return RedisStream(self._redis, PUBLIC_STREAM, decode, self.settings.redis_keep_s)

    def _holders(self) -> Counter[int]:
        return self._presence.holders if self._presence else Counter()

    async def _watch(self, name: str, loop: Callable[[], Awaitable[None]]) -> None:
        try:
            await loop()
        except Exception as errors:
            # Input stays safe in the log; /healthz fails, so that a supervisor restarts us.
            logger.exception("the %s has stopped", name)
            why = error if isinstance(error := first_of(errors), InputError) else "see the log"
            self.failure = f"the {name} has stopped: {why}"


def _open_journal(settings: Settings) -> Journal:
    if settings.role != Role.ALL or settings.streams > 1:
        raise InputError("roles and streams need both --redis and a PostgreSQL --database")
    return Journal(settings.make_data_dir() / "journal.db", settings.journal_keep_mb << 20)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
