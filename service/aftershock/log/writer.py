"""Writing to a log in order, many entries at a time, and no faster than workers read."""

import asyncio
import logging
import time

from aftershock.log.base import Sink, WriteError
from aftershock.log.entries import LogEntry

_MOST_UNWRITTEN_EVENTS = 200_000
_REFRESH_S = 0.1
_PROBE_S = 1.0

logger = logging.getLogger(__name__)


class LogWriter:
    """The queue of entries on their way to a sink."""

    def __init__(self, sink: Sink, max_backlog_bytes: int) -> None:
        self._sink, self._max_backlog_bytes = sink, max_backlog_bytes
        self._waiting: list[tuple[LogEntry, asyncio.Future[None]]] = []
        self._unwritten_events = 0
        self._writer: asyncio.Task[None] | None = None
        self._fault: str | None = None
        self._traced: str | None = None  # the last unexpected error whose traceback was logged
        self._progress = asyncio.Event()
        self._moved_s = time.monotonic()

    @property
    def backlog_bytes(self) -> int:
        return self._sink.backlog_bytes

    @property
    def stalled_s(self) -> float:
        """How long the backlog has not shrunk, once that is longer than a worker's usual pause."""
        waited_s = time.monotonic() - self._moved_s
        return waited_s if self.backlog_bytes and waited_s > _PROBE_S else 0

    @property
    def problem(self) -> str | None:
        if self._fault or self.backlog_bytes < self._max_backlog_bytes:
            return self._fault
        return f"{self.backlog_bytes >> 20} MiB of input is waiting for a worker (max_backlog_mb)"

    @property
    def has_room(self) -> bool:
        is_writing_much = self._unwritten_events >= _MOST_UNWRITTEN_EVENTS
        return not is_writing_much and self.backlog_bytes < self._max_backlog_bytes

    async def room(self) -> None:
        """Wait until more may be appended. This is the back-pressure."""
        while not self.has_room:
            self._progress.clear()
            await self._progress.wait()

    def append(self, log_entry: LogEntry) -> asyncio.Future[None]:
        """Queues the entry at once. The future ends when it is durable, or raises WriteError."""
        durable = asyncio.get_running_loop().create_future()
        self._waiting.append((log_entry, durable))
        self._unwritten_events += len(log_entry.batch)
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_waiting())
        return durable

    async def append_until_safe(self, log_entry: LogEntry) -> None:
        """Retries until the entry is durable. It must be numbered, as it may be written twice."""
        while True:
            await self.room()
            try:
                return await self.append(log_entry)
            except WriteError:
                await asyncio.sleep(_PROBE_S)

    async def watch(self) -> None:
        """Notice faults and recoveries even when no producer is sending."""
        last_backlog = 0
        while True:
            if not self.backlog_bytes or self.backlog_bytes < last_backlog:
                self._moved_s = time.monotonic()
            last_backlog = self.backlog_bytes
            if self._fault:
                await asyncio.sleep(_PROBE_S)
                await asyncio.gather(self.append(LogEntry.concat([])), return_exceptions=True)
                continue
            try:
                await self._sink.refresh()
            except Exception as error:
                self._report(error)
            self._progress.set()
            await asyncio.sleep(_REFRESH_S)

    async def finish(self) -> None:
        if self._writer:
            await self._writer

    async def _write_waiting(self) -> None:
        """All the entries that arrive during one write go together in the next."""
        while self._waiting:
            group, self._waiting = self._waiting, []
            try:
                await self._sink.write(LogEntry.concat([log_entry for log_entry, _ in group]))
                self._fault = None
            except Exception as error:
                self._report(error)
                # Later entries fail too, or they would be ahead of those that are sent again.
                group, self._waiting = group + self._waiting, []
            self._unwritten_events -= sum(len(log_entry.batch) for log_entry, _ in group)
            self._progress.set()
            for durable in (durable for _, durable in group if not durable.cancelled()):
                if self._fault:
                    durable.set_exception(WriteError(self._fault))
                    durable.exception()  # its producer may be gone, and never ask
                else:
                    durable.set_result(None)

    def _report(self, error: Exception) -> None:
        if isinstance(error, WriteError):
            if not self._fault:
                logger.warning("%s; retrying", error)
            self._fault = str(error)
            return
        # Only the type, since /readyz needs no token and a message may quote input.
        self._fault = f"cannot store input: {type(error).__name__}; see the log"
        if self._traced != repr(error):
            self._traced = repr(error)
            logger.error("cannot store input; retrying", exc_info=error)
