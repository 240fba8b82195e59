"""Reading statuses from one worker's engine."""

import asyncio
import heapq
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.engine import Engine
from aftershock.engine.kernel.records import as_array
from aftershock.engine.status import SymbolStatus

_FRESH_S = 1.0
_SYMBOLS_AT_ONCE = 100  # the engine's thread takes ticks in between
_Result = TypeVar("_Result")


class StatusQuery(NamedTuple):
    """A request for the first `limit` symbols in a range, in the order of their code points."""

    first: str
    last: str | None
    limit: int


class Census(NamedTuple):
    """The little of each symbol that is quick to read for all of them."""

    symbols: list[str]
    last_ns: NDArray[np.int64]
    ticks: NDArray[np.int64]
    is_unpriced: NDArray[np.bool_]


class StatusSource:
    def __init__(
        self, engine: Engine, engine_thread: Executor, unstored_since_s: Callable[[], float]
    ) -> None:
        """`unstored_since_s` gives the arrival of the oldest input that no checkpoint has."""
        self._engine, self._engine_thread = engine, engine_thread
        self._unstored_since_s = unstored_since_s
        self._shown_s = -math.inf
        self.processing = asyncio.Lock()  # the worker holds it until a chunk's alerts are stored

    async def answer(self, query: StatusQuery) -> list[SymbolStatus] | None:
        """None if the store will do: it is fresh, and has all that was shown before."""
        if self._unstored_since_s() > max(time.time() - _FRESH_S, self._shown_s):
            return None
        statuses = await self.statuses(await self._between_ticks(self._symbols_in, query))
        async with self.processing:  # so that whoever sees a tick counted can read its alerts
            return statuses

    async def statuses(self, symbols: Sequence[str]) -> list[SymbolStatus]:
        """Of those that are still there."""
        found: list[SymbolStatus] = []
        for start in range(0, len(symbols), _SYMBOLS_AT_ONCE):
            found += await self._between_ticks(
                self._read, symbols[start : start + _SYMBOLS_AT_ONCE]
            )
        self._shown_s = time.time()
        return found

    async def census(self) -> Census:
        return await self._between_ticks(self._count)

    def _symbols_in(self, query: StatusQuery) -> list[str]:
        (first, last, limit), slots = query, self._engine.tables.slots
        if first == last:
            return [first]
        within = [each for each in slots if first <= each and (last is None or each <= last)]
        return heapq.nsmallest(limit, within)

    def _read(self, symbols: Sequence[str]) -> list[SymbolStatus]:
        slots = self._engine.tables.slots
        return [self._engine.status(slots[symbol]) for symbol in symbols if symbol in slots]

    def _count(self) -> Census:
        tables = self._engine.tables
        states, rows = as_array(tables.states), np.fromiter(tables.slots.values(), np.intp)
        now_ns = states["clock"]["now_ns"][rows]
        return Census(
            list(tables.slots),
            np.where(now_ns, now_ns, states["held"]["ts_ns"][rows]),  # a first tick is held
            states["trades"][rows] + states["quotes"][rows],
            states["coverage"]["is_unpriced"][rows],
        )

    async def _between_ticks(self, read: Callable[..., _Result], *arguments: Any) -> _Result:
        try:
            return await asyncio.wrap_future(self._engine_thread.submit(read, *arguments))
        except RuntimeError:
            raise TimeoutError("the worker has stopped") from None
