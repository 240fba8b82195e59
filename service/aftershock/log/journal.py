"""The local journal: batches in a SQLite file, synced to disk before they are acknowledged."""

import asyncio
import logging
import sqlite3
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from aftershock.errors import InputError
from aftershock.events import COLUMN_DTYPES, Batch, Story
from aftershock.log.base import Chunk

FORMAT_VERSION = 1
_CHUNK_BYTES = 4 << 20
_Result = TypeVar("_Result")

logger = logging.getLogger(__name__)


class JournalError(Exception):
    """The events were not written, and must not be acknowledged."""


class Journal:
    """An entry's position is the count of bytes ever written up to its end."""

    name = "journal"

    def __init__(self, path: Path, keep_bytes: int) -> None:
        self.problem: str | None = None
        self._keep_bytes = keep_bytes
        self._db = _open(path)
        self._head: int = self._db.execute("SELECT max(position) FROM entries").fetchone()[0] or 0
        self._thread = ThreadPoolExecutor(1, "journal")
        self._waiting: list[tuple[Batch, asyncio.Future[None]]] = []
        self._writer: asyncio.Task[None] | None = None
        self._grown = asyncio.Event()

    def append(self, batch: Batch) -> asyncio.Future[None]:
        """Takes its place in the order now; the future is done once the batch is on disk."""
        durable = asyncio.get_running_loop().create_future()
        self._waiting.append((batch, durable))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write_waiting())
        return durable

    async def follow(self, position: str | None) -> AsyncIterator[Chunk]:
        after = int(position or 0)
        while True:
            if after >= self._head:
                self._grown.clear()
                await self._grown.wait()
                continue
            chunk = await self._in_thread(self._read, after)
            after = int(chunk.position)
            yield chunk

    def continue_after(self, position: str | None) -> None:
        """A journal that was lost or replaced must number on from what the store has seen."""
        self._head = max(self._head, int(position or 0))

    async def release(self, position: str) -> None:
        # The last entry always stays, because it carries the position.
        before = min(int(position), self._head - self._keep_bytes)
        try:
            await self._in_thread(
                self._db.execute, "DELETE FROM entries WHERE position < ?", [before]
            )
        except sqlite3.Error as error:
            logger.warning("cannot trim the journal: %s", error)

    def close(self) -> None:
        self._thread.shutdown()
        self._db.close()

    async def _write_waiting(self) -> None:
        """All that arrives during one sync shares the next."""
        while self._waiting:
            group, self._waiting = self._waiting, []
            try:
                await self._in_thread(self._write, [batch for batch, _ in group])
                self.problem = None
            except sqlite3.Error as error:
                self.problem = f"cannot write the journal: {error}"
            self._grown.set()
            for durable in (durable for _, durable in group if not durable.cancelled()):
                if self.problem:
                    durable.set_exception(JournalError(self.problem))
                else:
                    durable.set_result(None)

    def _write(self, batches: list[Batch]) -> None:
        batch = Batch.concat(batches)
        if len(batch):
            payload = _encode(batch)
            position = self._head + len(payload)
            self._db.execute(
                "INSERT INTO entries VALUES (?, ?, ?)", [position, time.time(), payload]
            )
            self._head = position

    def _read(self, after: int) -> Chunk:
        query = "SELECT * FROM entries WHERE position > ? ORDER BY position"
        entries = []
        for entry in (cursor := self._db.execute(query, [after])):
            entries.append(entry)
            if entry[0] - after >= _CHUNK_BYTES:
                break
        cursor.close()
        positions, received, payloads = zip(*entries, strict=True)
        return Chunk(str(positions[-1]), Batch.concat([*map(_decode, payloads)]), [], received[0])

    async def _in_thread(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)


def _open(path: Path) -> sqlite3.Connection:
    try:
        db = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
        # The exclusive lock keeps a second service out of the data directory.
        db.executescript("""
            PRAGMA locking_mode = EXCLUSIVE;
            PRAGMA page_size = 32768;
            PRAGMA journal_mode = WAL;
            PRAGMA synchronous = FULL;
            CREATE TABLE IF NOT EXISTS entries (
                position INTEGER PRIMARY KEY, received_s REAL NOT NULL, payload BLOB NOT NULL
            );
        """)
        if db.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
            raise InputError(f"{path} is from a newer release: upgrade aftershock")
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(f"another aftershock is using {path.parent}") from None
        raise InputError(f"cannot open {path}: {error}") from None
    return db


def _encode(batch: Batch) -> bytes:
    columns = {name: column.data for name, column in batch.columns._asdict().items()}
    return msgspec.msgpack.encode(
        {
            "symbols": list(batch.symbols),
            "columns": columns,
            "stories": [story._asdict() for story in batch.stories],
        }
    )


def _decode(payload: bytes) -> Batch:
    entry = msgspec.msgpack.decode(payload)
    columns = entry["columns"].items()
    return Batch.of(
        entry["symbols"],
        [Story(**story) for story in entry["stories"]],
        **{name: np.frombuffer(raw, COLUMN_DTYPES[name]) for name, raw in columns},
    )
