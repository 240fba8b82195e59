"""What people have been sent. It is kept beside the log, since a restore sets the store back."""

import asyncio
import sqlite3
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from aftershock.log.redis_client import RedisClient

_KEPT_S = 14 * 86_400
_SCHEMA = """
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS sent (name TEXT PRIMARY KEY, at_s REAL NOT NULL, body BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS sent_by_time ON sent (at_s);
"""


class SentRecord(Protocol):
    """The record of the last message that each output was sent about each item."""

    errors: tuple[type[Exception], ...]  # what a read or a write may raise

    async def read(self, name: str) -> bytes | None: ...

    async def write(self, name: str, body: bytes) -> None: ...


class SentInRedis:
    def __init__(self, client: "RedisClient") -> None:
        self._client = client
        self.errors: tuple[type[Exception], ...] = client.errors

    async def read(self, name: str) -> bytes | None:
        async with self._client.use() as redis:
            body: bytes | None = await redis.get(f"aftershock:sent:{name}")
        return body

    async def write(self, name: str, body: bytes) -> None:
        async with self._client.use() as redis:
            await redis.set(f"aftershock:sent:{name}", body, ex=_KEPT_S)


class SentInFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.errors: tuple[type[Exception], ...] = (sqlite3.Error, OSError)

    async def read(self, name: str) -> bytes | None:
        return await asyncio.to_thread(self._read, name)

    async def write(self, name: str, body: bytes) -> None:
        await asyncio.to_thread(self._write, name, body)

    def _read(self, name: str) -> bytes | None:
        with self._open() as db:
            row = db.execute("SELECT body FROM sent WHERE name = ?", [name]).fetchone()
        return row[0] if row else None

    def _write(self, name: str, body: bytes) -> None:
        with self._open() as db, db:
            db.execute("DELETE FROM sent WHERE at_s < ?", [time.time() - _KEPT_S])
            db.execute("REPLACE INTO sent VALUES (?, ?, ?)", [name, time.time(), body])

    def _open(self) -> closing[sqlite3.Connection]:
        db = sqlite3.connect(self._path)
        db.executescript(_SCHEMA)
        return closing(db)
