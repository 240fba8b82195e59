"""The two ends of a log."""

from collections.abc import AsyncGenerator
from typing import NamedTuple, Protocol

from aftershock.log.entries import LogEntry

CHUNK_BYTES = 2 << 20


class Loss(NamedTuple):
    """Input that was gone from a log when its turn came."""

    what: str  # a clause, such as "12 entries were trimmed before they were read"
    amount: int  # 0 if unknown
    unit: str


class Chunk(NamedTuple):
    """Consecutive entries of a log. A log that is idle may say so with an empty one."""

    position: str  # after the last entry
    log_entry: LogEntry
    received_s: float  # wall-clock time at which the first entry reached the log
    complete_s: float  # everything that had reached it by this time has now been read
    loss: Loss | None = None


class Log(Protocol):
    name: str
    problem: str | None  # why the log cannot be read just now

    def follow(self, position: str | None) -> AsyncGenerator[Chunk, None]:
        """Everything after `position`, for ever. Rides out faults by itself."""
        ...

    def note_processed(self, position: str) -> None:
        """Everything up to `position` has been through the engine, and had its alerts stored."""
        ...

    async def release(self, position: str) -> None:
        """The effects of everything up to `position` are in the store."""
        ...


class WriteError(Exception):
    """The events are not safe, and must not be acknowledged."""


class Sink(Protocol):
    @property
    def backlog_bytes(self) -> int:
        """How much of what this process wrote is still waiting for a worker."""
        ...

    async def write(self, log_entry: LogEntry) -> None:
        """Returns once it is durable, or raises WriteError."""
        ...

    async def refresh(self) -> None:
        """Bring `backlog_bytes` up to date, or raise WriteError."""
        ...
