"""Writing to the public stream, as any producer would."""

import asyncio
import itertools
import time
import uuid
from typing import Any

import msgspec
from redis.exceptions import AuthenticationError

from aftershock.backoff import Backoff
from aftershock.log.partitions import PUBLIC_STREAM
from aftershock.log.redis_client import RedisClient
from aftershock.model.errors import InputError

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 2


class RedisProducer:
    def __init__(self, url: str, patience_s: float) -> None:
        self._runner, self._client, self._patience_s = (
            asyncio.Runner(),
            RedisClient(url),
            patience_s,
        )
        self._producer, self._numbers = f"send/{uuid.uuid4()}", itertools.count()

    def publish(self, events: list[dict[str, Any]]) -> None:
        """Numbered, so that it can be sent again through an outage, or while Redis is full."""
        fields = {"producer_id": self._producer, "batch_number": next(self._numbers)}
        backoff = Backoff(_FIRST_RETRY_S, _LONGEST_RETRY_S)
        deadline_s = time.monotonic() + self._patience_s
        while True:
            try:
                return self._runner.run(self._add(fields | {"batch": msgspec.json.encode(events)}))
            except RedisClient.errors as error:
                if time.monotonic() >= deadline_s or isinstance(error, AuthenticationError):
                    raise InputError(f"cannot write to Redis: {error}") from None
                time.sleep(backoff.next_s())

    def close(self) -> None:
        self._runner.run(self._client.close())
        self._runner.close()

    async def _add(self, fields: dict[str, Any]) -> None:
        async with self._client.use() as redis:
            await redis.xadd(PUBLIC_STREAM, fields)
