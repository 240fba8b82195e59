"""Telling a producer that its ticks are too old for their symbol to use.

The engine would set them aside as late, but only after they had been acknowledged. So this reads
the time that each symbol had reached at its last checkpoint, and rejects the ticks that the engine
is sure to drop.
"""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import count

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.exc import SQLAlchemyError

from aftershock.engine.state.stored_clock import StoredClock
from aftershock.ingest.decoder import Checked
from aftershock.model.events import Batch, Reason, Rejection
from aftershock.model.times import LIVE_WITHIN_NS, SECOND, format_time
from aftershock.settings import Settings
from aftershock.store import progress
from aftershock.store.store import Store

# After this long, a symbol's later ticks may have come in by another way.
_REMEMBERED_NS = 10 * SECOND
_CACHED_S = 2.0
_CHECKPOINT_WAIT_S, _LOOK_EVERY_S, _STORE_PATIENCE_S = 1.0, 0.05, 3.0


class OldTicks:
    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings, self._store = settings, store
        self._indexes: dict[str, int] = defaultdict(count().__next__)  # into the next two arrays
        self._latest_ns = np.zeros(0, np.int64)  # of the last tick that was let through
        self._passed_ns = np.zeros(0, np.int64)  # the wall clock then
        self._last_symbols: Sequence[str] = ()
        self._last_indexes = np.zeros(0, np.intp)
        self._clocks: dict[str, StoredClock] = {}
        self._cached_s = 0.0

    def forget(self) -> None:
        """Drops what is cached, because a symbol has been reset."""
        self._clocks, self._passed_ns = {}, np.zeros_like(self._passed_ns)

    async def reject(self, checked: Checked, now_ns: int) -> list[Rejection]:
        """Live ticks never wait for the store. If it does not answer, nothing is rejected."""
        columns, rejections = checked.batch.columns, []
        usable = checked.is_valid & checked.batch.is_tick()
        indexes = self._indexes_of(checked.batch.symbols).take(columns.symbol)
        is_old = usable & (columns.ts_ns < now_ns - LIVE_WITHIN_NS)
        if is_old.any():
            with suppress(SQLAlchemyError, TimeoutError):
                async with asyncio.timeout(_STORE_PATIENCE_S):
                    await self._recall(checked.batch, indexes, is_old, now_ns)
                    is_old &= columns.ts_ns < self._latest_ns.take(indexes) - LIVE_WITHIN_NS
                    if is_old.any():
                        rejections = await self._judge(checked, np.flatnonzero(is_old), now_ns)
            usable[[each.position for each in rejections]] = False
        passed = indexes[usable]
        self._latest_ns[passed], self._passed_ns[passed] = columns.ts_ns[usable], now_ns
        return rejections

    async def _recall(
        self, batch: Batch, indexes: NDArray[np.intp], is_old: NDArray[np.bool_], now_ns: int
    ) -> None:
        """Looks up the symbols not seen lately, by their statuses, which are quick to read."""
        is_stale = is_old & (self._passed_ns.take(indexes) <= now_ns - _REMEMBERED_NS)
        if not is_stale.any():
            return
        codes, firsts = np.unique(batch.columns.symbol[is_stale], return_index=True)
        symbols = [batch.symbols[code] for code in codes.tolist()]
        stored = await asyncio.to_thread(self._store.transact, progress.last_times, symbols)
        stale = indexes[is_stale][firsts]
        self._latest_ns[stale], self._passed_ns[stale] = [stored.get(s, 0) for s in symbols], now_ns

    async def _judge(
        self, checked: Checked, rows: NDArray[np.intp], now_ns: int
    ) -> list[Rejection]:
        batch = checked.batch
        rows = rows[np.argsort(batch.columns.symbol[rows], kind="stable")]
        codes, firsts = np.unique(batch.columns.symbol[rows], return_index=True)
        symbols = [batch.symbols[code] for code in codes.tolist()]
        clocks, rejections = await self._stored_clocks(symbols, now_ns), []
        for symbol, own in zip(symbols, np.split(rows, firsts[1:]), strict=True):
            if clock := clocks.get(symbol):
                settings = self._settings.for_symbol(symbol)
                if len(old := own[clock.will_drop(batch.columns.ts_ns[own], now_ns, settings)]):
                    why = (
                        f"{symbol} already has ticks up to {format_time(clock.now_ns)}: "
                        "send history first, or reset the symbol"
                    )
                    rejections += [Rejection(row, Reason.TOO_OLD, why) for row in old.tolist()]
        return await self._without_repeats(checked, rejections) if rejections else []

    async def _stored_clocks(self, symbols: list[str], now_ns: int) -> dict[str, StoredClock]:
        """Waits a moment for the checkpoint of what this process has just let through."""
        if time.monotonic() > self._cached_s + _CACHED_S:
            self._clocks, self._cached_s = {}, time.monotonic()

        def is_behind(symbol: str) -> bool:
            index, stored_ns = self._indexes[symbol], c.now_ns if (c := clocks.get(symbol)) else 0
            is_recent = self._passed_ns[index] > now_ns - _REMEMBERED_NS
            return bool(is_recent and stored_ns < self._latest_ns[index] - LIVE_WITHIN_NS)

        clocks, deadline_s = self._clocks, time.monotonic() + _CHECKPOINT_WAIT_S
        wanted = [symbol for symbol in symbols if symbol not in clocks or is_behind(symbol)]
        while wanted:
            clocks |= await asyncio.to_thread(self._store.transact, progress.clocks, wanted)
            if wanted := [*filter(is_behind, wanted)] if time.monotonic() < deadline_s else []:
                await asyncio.sleep(_LOOK_EVERY_S)
        return clocks

    async def _without_repeats(self, checked: Checked, old: list[Rejection]) -> list[Rejection]:
        """A numbered message that is sent again looks old, but is only a repeat and no error."""
        for span in checked.spans():
            if await asyncio.to_thread(
                self._store.transact, progress.has_number, span.producer, span.number
            ):
                old = [each for each in old if not span.start <= each.position < span.stop]
        return old

    def _indexes_of(self, symbols: Sequence[str]) -> NDArray[np.intp]:
        if symbols is not self._last_symbols:
            if len(self._indexes) > 2 * self._settings.max_symbols:  # most are no longer watched
                self._indexes = defaultdict(count().__next__)
                self.forget()
            indexes = np.fromiter(map(self._indexes.__getitem__, symbols), np.intp, len(symbols))
            self._last_symbols, self._last_indexes = symbols, indexes
            if (more := len(self._indexes) - len(self._latest_ns)) > 0:
                self._latest_ns = np.pad(self._latest_ns, (0, more))
                self._passed_ns = np.pad(self._passed_ns, (0, more))
        return self._last_indexes
