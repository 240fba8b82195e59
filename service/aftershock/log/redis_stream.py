"""A Redis stream, read by consumer group.

The store's position is the truth. Every connection first points the group at it, so a crash, a
lost reply and a recreated group all recover the same way.
"""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError, ResponseError

from aftershock.errors import InputError
from aftershock.log.base import Chunk
from aftershock.sources.wire import Parsed, Unreadable, parse_fields, parse_json, to_columns

STREAM = "aftershock:events"
GROUP = "aftershock"
_CONSUMER = "worker"
_START = "0-0"
_ENTRIES_PER_READ = 1_000
_BLOCK_MS = 1_000
_TIMEOUT_S = 10  # must exceed the blocking read
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 2.0

_Entry = tuple[bytes, dict[bytes, bytes]]

logger = logging.getLogger(__name__)


class RedisStream:
    name = f"redis:{STREAM}"

    def __init__(self, url: str) -> None:
        self.problem: str | None = "not connected to Redis yet"
        self._unacknowledged: deque[list[bytes]] = deque()
        self._released = _START
        try:
            # No silent retries: a repeated read would skip the entries of the lost reply.
            self._redis: Any = Redis.from_url(
                url, socket_timeout=_TIMEOUT_S, retry=Retry(NoBackoff(), 0), protocol=2
            )
        except ValueError as error:
            raise InputError(f"bad Redis URL: {error}") from None

    async def follow(self, position: str | None) -> AsyncIterator[Chunk]:
        after = self._released = position or _START
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                after = await self._join_group(after)
                self.problem, retry_s = None, _FIRST_RETRY_S
                while True:
                    if entries := await self._read():
                        self._unacknowledged.append([entry_id for entry_id, _ in entries])
                        chunk = await asyncio.to_thread(_decode, entries)
                        after = chunk.position
                        yield chunk
            except (RedisError, OSError) as error:
                if self.problem != (problem := f"cannot read from Redis: {error}"):
                    logger.warning("%s; retrying", problem)
                self.problem = problem
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    async def release(self, position: str) -> None:
        self._released, done = position, []
        while self._unacknowledged and _order(self._unacknowledged[0][-1].decode()) <= _order(
            position
        ):
            done += self._unacknowledged.popleft()
        # What fails here stays pending, and is acknowledged on joining the group again.
        if done and not self.problem:
            with suppress(RedisError, OSError):
                await self._redis.xack(STREAM, GROUP, *done)

    async def close(self) -> None:
        await self._redis.aclose()

    async def _join_group(self, after: str) -> str:
        try:
            await self._redis.xgroup_create(STREAM, GROUP, _START, mkstream=True)
        except ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise
        newest = (await self._redis.xinfo_stream(STREAM))["last-generated-id"].decode()
        if _order(newest) < _order(after):
            # Flushed, or restored from an older copy, in which case we have read all it holds.
            after = newest
        await self._redis.xgroup_setid(STREAM, GROUP, after)
        while stored := await self._redis.xpending_range(STREAM, GROUP, "-", self._released, 1_000):
            await self._redis.xack(STREAM, GROUP, *(entry["message_id"] for entry in stored))
        return after

    async def _read(self) -> list[_Entry]:
        reply = await self._redis.xreadgroup(
            GROUP, _CONSUMER, {STREAM: ">"}, count=_ENTRIES_PER_READ, block=_BLOCK_MS
        )
        return reply[0][1] if reply else []


def _order(entry_id: str) -> tuple[int, ...]:
    return tuple(map(int, entry_id.split("-")))


def _decode(entries: list[_Entry]) -> Chunk:
    batch, rejections = to_columns([event for _, fields in entries for event in _parse(fields)])
    first_ms, _ = _order(entries[0][0].decode())
    return Chunk(entries[-1][0].decode(), batch, rejections, first_ms / 1_000)


def _parse(fields: dict[bytes, bytes]) -> list[Parsed]:
    try:
        if b"batch" in fields:
            return parse_json(fields[b"batch"])
        return [
            parse_fields({name.decode(): text.decode() for name, text in fields.items() if text})
        ]
    except ValueError as error:
        return [Unreadable(str(error))]
