"""Writing log entries onto the service's own Redis streams."""

import logging
from collections import deque
from typing import Any

from redis.exceptions import OutOfMemoryError, ResponseError

from aftershock.log.base import WriteError
from aftershock.log.entries import LogEntry
from aftershock.log.partitions import partition, stream_key
from aftershock.log.redis_client import RedisClient
from aftershock.log.redis_names import FIELD, GROUP, id_order

_ADD_WHEN_FULL = "#!lua flags=allow-oom\nreturn redis.call('XADD', KEYS[1], '*', ARGV[1], ARGV[2])"

logger = logging.getLogger(__name__)


class RedisSink:
    """The sink that writes to the service's own streams.

    Its backlog is what it has written and the streams' workers have not yet read.
    """

    def __init__(self, redis: RedisClient, streams: int, *, may_overfill: bool = False) -> None:
        """With `may_overfill`, it writes even when Redis is at its memory limit.

        That may write an entry twice, so all the entries must be numbered.
        """
        self.backlog_bytes = 0
        self._redis, self._may_overfill = redis, may_overfill
        self._keys = [stream_key(stream) for stream in range(streams)]
        self._unread: list[deque[tuple[tuple[int, ...], int]]] = [deque() for _ in self._keys]
        self._checked_persistence = False

    async def write(self, log_entry: LogEntry) -> None:
        payloads = [part.encode() for part in partition(log_entry, len(self._keys))]
        try:
            try:
                replies = await self._add(payloads, overfill=False)
            except OutOfMemoryError:
                if not self._may_overfill:
                    raise
                replies = await self._add(payloads, overfill=True)
        except RedisClient.errors as error:
            raise WriteError(f"cannot write to Redis: {error}") from None
        for unread, entry_id, payload in zip(self._unread, replies, payloads, strict=True):
            unread.append((id_order(entry_id), len(payload)))
            self.backlog_bytes += len(payload)

    async def refresh(self) -> None:
        try:
            await self._redis.check_writable(self._keys[0])  # even while nothing is being written
            async with self._redis.use() as redis:
                await self._check_persistence()
                for key, unread in zip(self._keys, self._unread, strict=True):
                    read = await _read_up_to(redis, key, newest=unread[-1][0]) if unread else ()
                    while unread and unread[0][0] <= read:
                        self.backlog_bytes -= unread.popleft()[1]
        except RedisClient.errors as error:
            raise WriteError(f"cannot write to Redis: {error}") from None

    async def _add(self, payloads: list[bytes], overfill: bool) -> list[bytes]:
        async with self._redis.use() as redis:
            if overfill:
                pairs = zip(self._keys, payloads, strict=True)
                return [
                    await redis.eval(_ADD_WHEN_FULL, 1, key, FIELD, each) for key, each in pairs
                ]
            pipeline = redis.pipeline(transaction=False)
            for key, payload in zip(self._keys, payloads, strict=True):
                pipeline.xadd(key, {FIELD: payload})
            replies: list[Any] = await pipeline.execute(raise_on_error=False)
            if failure := next((each for each in replies if isinstance(each, Exception)), None):
                raise failure  # as it is: the pipeline would quote the payload
        return replies

    async def _check_persistence(self) -> None:
        if not self._checked_persistence and await self._redis.forgets_on_restart():
            logger.warning(
                "Redis has no append-only file, so its restart would lose acknowledged events: "
                "set appendonly yes and appendfsync always"
            )
        self._checked_persistence = True


async def _read_up_to(redis: Any, key: str, newest: tuple[int, ...]) -> tuple[int, ...]:
    try:
        groups = {group["name"].decode(): group for group in await redis.xinfo_groups(key)}
    except ResponseError as error:
        if "no such key" not in str(error):
            raise
        groups = {}
    if not await redis.xlen(key):
        return newest  # flushed or trimmed: nothing is left to wait for
    return id_order(groups[GROUP]["last-delivered-id"]) if GROUP in groups else (0, 0)
