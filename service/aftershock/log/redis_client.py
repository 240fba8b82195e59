"""The connection to Redis: one address, Sentinel or a cluster. Each command has one key."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import (
    MasterDownError,
    NoPermissionError,
    ReadOnlyError,
    RedisClusterException,
    RedisError,
    ResponseError,
)

from aftershock.log.redis_names import GROUP
from aftershock.log.redis_sentinel import SENTINEL_SCHEMES, Sentinels
from aftershock.model.errors import InputError

URL_SCHEMES = ("redis://", "rediss://", "unix://", *SENTINEL_SCHEMES)
_OPTIONS: dict[str, Any] = {
    "socket_timeout": 10,  # must exceed a blocking read
    "socket_connect_timeout": 3,
    "max_connections": 1_000,
    "retry": Retry(NoBackoff(), 0),  # a silent retry could write an entry twice
    "protocol": 2,
}


class RedisClient:
    # Here, so that code which may have no Redis can catch them without importing redis-py.
    errors = (RedisError, RedisClusterException, OSError)

    def __init__(self, url: str) -> None:
        self._url = url
        self._connecting = asyncio.Lock()
        self._client: Any = None
        try:
            has_sentinels = url.lower().startswith(SENTINEL_SCHEMES)
            self._sentinels = Sentinels(url, _OPTIONS) if has_sentinels else None
            self._single: Any = (
                self._sentinels.master if self._sentinels else Redis.from_url(url, **_OPTIONS)
            )
            self._single.connection_pool.make_connection()  # checks the options, and opens nothing
        except ValueError:
            raise InputError(
                "bad Redis URL: write it as redis://host:6379, "
                "or as redis+sentinel://host:26379,host:26379/service"
            ) from None
        except (TypeError, RedisError) as error:
            raise InputError(f"bad option in the Redis URL: {error}") from None

    @asynccontextmanager
    async def use(self) -> AsyncIterator[Any]:
        """On Python 3.11, redis-py can swallow a cancellation. Leaving the block raises it."""
        task = asyncio.current_task()
        assert task
        cancellations = task.cancelling()
        if self._sentinels:
            self._sentinels.look_for_failover()
        try:
            yield await self._connect()
        except (ReadOnlyError, MasterDownError):
            # The node has become a replica. Only a new connection finds the new master.
            await self._single.connection_pool.update_active_connections_for_reconnect()
            await self._single.connection_pool.disconnect(inuse_connections=False)
            raise
        finally:
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError

    async def check_writable(self, key: str) -> None:
        """Raises if Redis is away or is a replica, which would still answer a read."""
        async with self.use() as redis:
            with suppress(NoPermissionError):  # an API replica's user may not be allowed XACK
                await redis.xack(key, GROUP, "0-0")  # no entry has this id, so nothing changes

    async def forgets_on_restart(self) -> bool:
        return (await self._info("persistence")).get("aof_enabled") == 0

    async def close(self) -> None:
        if self._sentinels:
            await self._sentinels.close()
        for client in {self._single, self._client} - {None}:
            with suppress(*self.errors):
                await client.aclose()

    async def _connect(self) -> Any:
        """Finds out on first contact whether the server is part of a cluster."""
        async with self._connecting:
            if self._client is None:
                is_cluster = (await self._info("cluster")).get("cluster_enabled")
                self._client = (
                    RedisCluster.from_url(self._url, **_OPTIONS) if is_cluster else self._single
                )
        return self._client

    async def _info(self, section: str) -> dict[str, Any]:
        try:
            return dict(await self._single.info(section))
        except ResponseError:
            return {}  # a user may be allowed the stream commands and not INFO
