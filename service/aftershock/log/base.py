"""What the worker needs of a log."""

from collections.abc import AsyncIterator
from typing import NamedTuple, Protocol

from aftershock.events import Batch, Rejection


class Chunk(NamedTuple):
    """Consecutive entries of a log."""

    position: str  # of the last entry
    batch: Batch
    rejections: list[Rejection]
    received_s: float  # wall-clock time at which the first entry reached the log


class Log(Protocol):
    name: str
    problem: str | None  # why the log cannot be used just now

    def follow(self, position: str | None) -> AsyncIterator[Chunk]:
        """Everything after `position`, for ever. Rides out faults by itself."""
        ...

    async def release(self, position: str) -> None:
        """The effects of everything up to `position` are in the store."""
        ...
