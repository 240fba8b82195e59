"""Statuses for the API: from the store or, where that is behind, from the workers."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

from aftershock.engine.status import SymbolStatus
from aftershock.log.partitions import stream_of
from aftershock.runtime.cluster.membership import Membership
from aftershock.runtime.statuses import remote
from aftershock.runtime.statuses.source import StatusQuery, StatusSource
from aftershock.store import progress
from aftershock.store.rows import symbols_from
from aftershock.store.store import Store

if TYPE_CHECKING:
    from aftershock.log.redis_client import RedisClient
_PATIENCE_S, _PATIENCE_PER_SYMBOL_S = 3.0, 0.0005


class Statuses(NamedTuple):
    items: list[SymbolStatus]
    unanswered: list[int]  # streams whose symbols are as of a checkpoint of unknown age
    next: str | None = None  # the next page has the symbols after this


class StatusReader:
    def __init__(
        self,
        store: Store,
        streams: int,
        sources: Mapping[int, StatusSource],
        redis: "RedisClient | None",
        membership: Membership | None,
    ) -> None:
        """`sources` are this process's workers, by stream. The others are asked through `redis`."""
        self._store, self._streams, self._sources = store, streams, sources
        self._redis, self._membership = redis, membership

    async def page(self, after: str, limit: int) -> Statuses:
        first = after + "\1"  # no symbol holds a lower character
        stored = await asyncio.to_thread(self._store.transact, symbols_from, first, limit + 1)
        last = stored[limit - 1] if len(stored) > limit else None
        query = StatusQuery(first, last, limit + 1)
        items, unanswered, _ = await self._read(query, range(self._streams), stored[:limit])
        last = items[limit - 1].symbol if len(items) > limit else last
        return Statuses(items[:limit], unanswered, last)

    async def one(self, symbol: str) -> Statuses:
        stream = stream_of(symbol, self._streams)
        return await self._read(StatusQuery(symbol, symbol, 1), [stream], [symbol])

    async def _read(
        self, query: StatusQuery, streams: Sequence[int], stored: Sequence[str]
    ) -> Statuses:
        answers: dict[int, list[SymbolStatus] | None] = {}

        async def ask(stream: int) -> None:
            with suppress(TimeoutError, *(self._redis.errors if self._redis else ())):
                async with asyncio.timeout(_PATIENCE_S + _PATIENCE_PER_SYMBOL_S * query.limit):
                    if source := self._sources.get(stream):
                        answers[stream] = await source.answer(query)
                    elif self._redis and self._membership and self._membership.holders[stream]:
                        answers[stream] = await remote.ask(self._redis, stream, query)

        await asyncio.gather(*map(ask, streams))
        rest = [each for each in stored if answers.get(stream_of(each, self._streams)) is None]
        items = await asyncio.to_thread(self._store.transact, progress.statuses, rest)
        items += (status for answer in answers.values() for status in answer or ())
        items.sort(key=attrgetter("symbol"))
        return Statuses(items, [stream for stream in streams if stream not in answers])
