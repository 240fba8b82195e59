"""Asking another process's worker for statuses, through Redis.

Queries and answers are stream entries, since a Redis user may be allowed no other kind of key.
"""

import asyncio
import uuid
import zlib
from contextlib import suppress
from typing import TYPE_CHECKING

import msgspec
from pydantic import TypeAdapter

from aftershock.engine.status import SymbolStatus
from aftershock.log.partitions import stream_key
from aftershock.runtime.statuses.source import StatusQuery, StatusSource

if TYPE_CHECKING:
    from aftershock.log.redis_client import RedisClient
_BLOCK_MS, _RETRY_S = 1_000, 1.0
_MOST_QUERIES = 100
_UNREAD_KEPT_S = 10
_ANSWER = TypeAdapter[list[SymbolStatus] | None](list[SymbolStatus] | None)


async def ask(redis: "RedisClient", stream: int, query: StatusQuery) -> list[SymbolStatus] | None:
    """Waits until it is cancelled, if no worker answers."""
    query_id = uuid.uuid4().hex
    key, fields = _answer_key(stream, query_id), {query_id: msgspec.json.encode(query)}
    async with redis.use() as client:
        await client.xadd(_queries_key(stream), fields, maxlen=_MOST_QUERIES, approximate=False)
    while True:
        async with redis.use() as client:
            if reply := await client.xread({key: "0"}, block=_BLOCK_MS):
                await client.delete(key)
                return await asyncio.to_thread(_decode, reply[0][1][0][1][b"answer"])


async def serve(redis: "RedisClient", stream: int, source: StatusSource) -> None:
    """Until it is cancelled. Whoever gets no answer tells the user, so a fault is only retried."""
    key, after = _queries_key(stream), None
    async with asyncio.TaskGroup() as tasks:
        while True:
            try:
                async with redis.use() as client:
                    if after is None:
                        newest = await client.xrevrange(key, count=1)
                        after = newest[0][0] if newest else "0"
                    reply = await client.xread({key: after}, block=_BLOCK_MS)
            except redis.errors:
                await asyncio.sleep(_RETRY_S)
                continue
            for entry_id, fields in reply[0][1] if reply else ():
                after = entry_id
                tasks.create_task(_answer(redis, stream, source, *fields.popitem()))


async def _answer(
    redis: "RedisClient", stream: int, source: StatusSource, query_id: bytes, query: bytes
) -> None:
    with suppress(*redis.errors, msgspec.DecodeError, UnicodeError):
        key = _answer_key(stream, query_id.decode())
        statuses = await source.answer(msgspec.json.decode(query, type=StatusQuery))
        answer = await asyncio.to_thread(_encode, statuses)
        async with redis.use() as client:
            await client.xadd(key, {"answer": answer})
            await client.expire(key, _UNREAD_KEPT_S)


def _encode(statuses: list[SymbolStatus] | None) -> bytes:
    return zlib.compress(_ANSWER.dump_json(statuses), level=1)


def _decode(answer: bytes) -> list[SymbolStatus] | None:
    return _ANSWER.validate_json(zlib.decompress(answer))


def _queries_key(stream: int) -> str:
    return f"{stream_key(stream)}:queries"


def _answer_key(stream: int, query_id: str) -> str:
    return f"{stream_key(stream)}:answer:{query_id}"
