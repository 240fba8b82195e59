"""Finding the master through Redis Sentinel."""

import asyncio
import time
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import Redis, Sentinel
from redis.asyncio.connection import parse_url
from redis.exceptions import RedisError

SENTINEL_SCHEMES = ("redis+sentinel://", "rediss+sentinel://")
_DEFAULT_PORT = 26379
_TIMEOUT_S = 1.0  # after which the next sentinel is asked
_ASK_EVERY_S = 1.0


class _SentinelNode(Redis):
    def __repr__(self) -> str:
        """As errors quote it. The inherited form lists every option."""
        return "{host}:{port}".format_map(self.connection_pool.connection_kwargs)


class Sentinels:
    """The Sentinels that know a service's master.

    From redis+sentinel://[user:password@]host[:port][,host[:port]...]/service[/db][?options].

    The user, password and options are the master's. The sentinels share its TLS options, and take
    `sentinel_username` and `sentinel_password`.
    """

    def __init__(self, url: str, options: dict[str, Any]) -> None:
        """Raises ValueError for a bad URL."""
        scheme, _, rest = url.partition("://")
        rest, _, query = rest.partition("?")
        authority, _, path = rest.partition("/")
        user, at, hosts = authority.rpartition("@")
        service, _, db = path.partition("/")
        nodes = [urlsplit(f"//{each}") for each in hosts.split(",")]
        if not service or not all(node.hostname for node in nodes):
            raise ValueError("no service or host")
        given: dict[str, Any] = {**parse_url(f"redis://{user}{at}/{int(db or 0)}?{query}")}
        given["ssl"] = scheme.lower().startswith("rediss")
        own = options | {"socket_timeout": _TIMEOUT_S, "socket_connect_timeout": _TIMEOUT_S}
        own |= {name: value for name, value in given.items() if name.startswith("ssl")}
        own |= {name: given.pop(f"sentinel_{name}", None) for name in ("username", "password")}
        self._sentinel: Any = Sentinel([], **options | given)
        self._sentinel.sentinels = [
            _SentinelNode(host=str(node.hostname), port=node.port or _DEFAULT_PORT, **own)
            for node in nodes
        ]
        self.master: Any = self._sentinel.master_for(unquote(service))
        self._asking: asyncio.Task[None] | None = None
        self._due_s = 0.0

    def look_for_failover(self) -> None:
        """A former master takes writes until it is told, and they are lost. So ask now and then.

        No command waits for the answer, since the master works without its sentinels.
        """
        if time.monotonic() >= self._due_s and (not self._asking or self._asking.done()):
            self._due_s = time.monotonic() + _ASK_EVERY_S
            self._asking = asyncio.create_task(self._ask())

    async def close(self) -> None:
        if self._asking:
            self._asking.cancel()
            await asyncio.wait([self._asking])
        for node in self._sentinel.sentinels:
            with suppress(RedisError, OSError):
                await node.aclose()

    async def _ask(self) -> None:
        pool = self.master.connection_pool
        if known := pool.master_address:
            with suppress(RedisError, OSError):
                if await pool.get_master_address() != known:  # which closes the idle connections
                    await pool.update_active_connections_for_reconnect()
