"""The parts of a running service, put together."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from aftershock.engine.engine import Engine
from aftershock.errors import InputError
from aftershock.log.base import Log
from aftershock.log.intake import Intake
from aftershock.log.journal import Journal, has_more_than
from aftershock.log.partitions import PUBLIC_STREAM, stream_key
from aftershock.log.redis_client import RedisClient
from aftershock.log.redis_stream import RedisStream
from aftershock.log.redis_writer import RedisWriter
from aftershock.runtime.delivery import Delivery, cursor_name
from aftershock.runtime.duties import Duties, Hire, first_of
from aftershock.runtime.exchange import Exchange
from aftershock.runtime.feed import AlertFeed
from aftershock.runtime.feed_watch import feed_key
from aftershock.runtime.front_desk import FrontDesk
from aftershock.runtime.job import Workplace
from aftershock.runtime.metrics import Metrics
from aftershock.runtime.presence import Presence
from aftershock.runtime.pruner import Pruner
from aftershock.runtime.refitter import Refitter
from aftershock.runtime.router import Router
from aftershock.runtime.worker import Worker
from aftershock.settings import Role, Settings
from aftershock.sources.feeds import feeds_in
from aftershock.store import locks, membership, progress
from aftershock.store.database import cause, is_postgres, store_url
from aftershock.store.session import Session, SessionLostError
from aftershock.store.store import Store

logger = logging.getLogger(__name__)


class Service:
    """With both Redis and PostgreSQL it is one of any number. Otherwise it has a journal."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.failure: str | None = None  # which a restart may mend
        self.fatal: InputError | None = None  # which only its user can
        self.given_up = asyncio.Event()
        url, works, feeds = store_url(settings), settings.role != Role.API, feeds_in(settings)
        self._redis = redis = RedisClient(settings.redis) if settings.redis else None
        self._journal = None if redis and is_postgres(url) else _open_journal(settings)
        if works:
            Engine(settings)  # compiles it, and checks the calendars, before any lock is held
        self.store = Store(url)
        layout = 0 if self._journal else self._choose_layout()
        self._streams = max(layout, 1)
        self.intake = self._new_intake()
        self.feed = AlertFeed(self.store)
        self.metrics = metrics = Metrics(settings.metrics_max_symbols)
        metrics.backlog.set_function(lambda: self.intake.backlog_bytes)
        metrics.lag.set_function(lambda: max(metrics.workers_lag_s(), self.intake.stalled_s))
        metrics.ready.set_function(lambda: not self.problems())
        self._place = Workplace(settings, self.feed, metrics)
        self.desk = FrontDesk(self._place, self.store)
        self._presence = Presence(self.store, redis, layout, works) if is_postgres(url) else None
        jobs = self._jobs() if works else {}
        for feed in feeds:
            hire = partial(Exchange, self._place, feed=feed, desk=self.desk, intake=self.intake)
            jobs[feed_key(feed)] = hire
        self._duties = Duties(self.store, jobs, self._streams, self._presence)

    @property
    def database_hangs(self) -> bool:
        return bool(self._presence and self._presence.hangs)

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
            beside("Redis watch", self._presence.watch_redis)
            beside("alert feed", self.feed.poll)
        # A new output gets the alerts from now on, and none that a worker raises is before now.
        starts = dict.fromkeys(map(cursor_name, self.settings.outputs), str(self.store.last_seq()))
        starts |= {Journal.name: "0"} if self._journal else {}
        positions = self.store.transact(progress.start_positions, starts)
        if self._journal:
            self._journal.continue_after(positions[Journal.name])
        beside("symbol count", self.desk.follow_symbols)
        beside("intake", self.intake.watch)
        beside("record of rejections", self.desk.keep_records)
        stack.push_async_callback(self._duties.stop)
        await self._duties.start()
        beside("worker", self._duties.run)

    def _choose_layout(self) -> int:
        stored = self.store.transact(membership.layout)
        reached = self.store.transact(progress.positions).get(Journal.name)
        journal = self.settings.data_dir / "journal.db"
        if not stored and reached and has_more_than(journal, reached):
            raise InputError(
                f"{journal} still holds input: run without --redis until it has caught up"
            )
        return self.settings.streams or stored or 1

    def _new_intake(self, *, may_overfill: bool = False) -> Intake:
        limit = self.settings.max_backlog_mb << 20
        if self._journal:
            return Intake(self._journal, limit)
        assert self._redis
        return Intake(RedisWriter(self._redis, self._streams, may_overfill=may_overfill), limit)

    def _jobs(self) -> dict[int, Hire]:
        place, streams = self._place, self._streams

        def worker(stream: int, session: Session) -> Worker:
            logs, admission = self._logs(stream), self.desk.admission
            return Worker(place, session, stream, streams, logs, self.intake, admission)

        def router(session: Session) -> Router:
            # If the public stream has filled Redis, only passing it on can empty it.
            return Router(
                place, session, self._public_stream(), self._new_intake(may_overfill=True)
            )

        jobs: dict[int, Hire] = {stream: partial(worker, stream) for stream in range(streams)}
        jobs[locks.MARKET_WIDE] = partial(Refitter, place, streams=streams)
        if not self._journal:
            jobs[locks.ROUTER] = router
        if self.settings.alerts_keep_days or self.settings.history_keep_days:
            jobs[locks.PRUNER] = partial(Pruner, place)
        for name in self.settings.outputs:
            jobs[locks.key_named(cursor_name(name))] = partial(Delivery, place, name=name)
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

    async def _watch(self, name: str, loop: Callable[[], Awaitable[None]]) -> None:
        try:
            await loop()
        except Exception as errors:
            if isinstance(error := first_of(errors), InputError):
                self.fatal = error
                self.given_up.set()
                return
            # Input stays safe in the log; /healthz fails, so that a supervisor restarts us.
            logger.exception("the %s has stopped", name)
            self.failure = f"the {name} has stopped; see the log"


def _open_journal(settings: Settings) -> Journal:
    if settings.role != Role.ALL or (settings.streams or 1) > 1:
        raise InputError("roles and streams need both --redis and a PostgreSQL --database")
    return Journal(settings.make_data_dir() / "journal.db", settings.journal_keep_mb << 20)


async def _cancel(task: asyncio.Task[None]) -> None:
    task.cancel()
    await asyncio.wait([task])
