"""Work that only one process may do at a time, and what it is done with."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import sqlalchemy as sa

from aftershock.model.alerts import Alert
from aftershock.runtime.metrics import Metrics
from aftershock.runtime.subscriptions import AlertFeed
from aftershock.settings import Settings
from aftershock.store.database import cause
from aftershock.store.session import Session

_RETRY_S = 1.0
_Result = TypeVar("_Result")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class JobContext:
    settings: Settings
    feed: AlertFeed
    metrics: Metrics

    def publish(self, stored: Sequence[Alert]) -> None:
        if stored:
            self.metrics.count_alerts(stored)
            self.feed.announce(stored[-1].seq)


class StoppedError(Exception):
    """The job was told to stop while it could not commit. Its input is still there."""


class Job(ABC):
    """Lives as long as its session, which holds its lock. Its successor starts from the store."""

    # For a job that loses more by stopping than by running twice for a moment.
    outlives_its_lock = False

    def __init__(self, context: JobContext, session: Session) -> None:
        self._context, self._session = context, session
        self._stopping = asyncio.Event()
        self._store_problems: dict[object, str] = {}  # by the write that has one

    @property
    def title(self) -> str:
        """What the log and /readyz call it."""
        return type(self).__name__.lower()

    @property
    def cannot_write(self) -> bool:
        """Whether a transaction has failed, and is being tried again."""
        return bool(self._store_problems)

    @abstractmethod
    async def load(self) -> None: ...

    @abstractmethod
    async def run(self) -> None: ...

    def carry_on(self, session: Session) -> None:
        """Having taken the lock again, on a new connection."""
        self._session = session

    def stop(self) -> None:
        """Make `run` commit what it has done, and return."""
        self._stopping.set()

    def problems(self) -> list[str | None]:
        return [*self._store_problems.values()]

    async def commit(self, write: Callable[[sa.Connection], list[Alert]]) -> None:
        """`write` returns the alerts that it stored."""
        self._context.publish(await self.transact(write))

    async def transact(self, write: Callable[[sa.Connection], _Result]) -> _Result:
        """One transaction, tried for as long as the session lasts."""
        while True:
            try:
                result = await self._session.run(write)
                break
            except sa.exc.SQLAlchemyError as error:
                problem = f"cannot write to the store: {cause(error)}"
                if problem not in self._store_problems.values():
                    logger.warning("%s; retrying", problem)
                self._store_problems[write] = problem
                if self._stopping.is_set():
                    raise StoppedError from None
                await self.pause(_RETRY_S)
        self._store_problems.pop(write, None)
        return result

    async def _until_stopped(self, *loops: Coroutine[Any, Any, None]) -> None:
        """For work that may be cut off at any point."""
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(loop) for loop in loops]
            await self._stopping.wait()
            for task in tasks:
                task.cancel()

    async def pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._stopping.wait()
