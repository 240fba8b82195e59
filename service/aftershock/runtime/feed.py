"""Alert subscriptions."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress

from sqlalchemy.exc import SQLAlchemyError

from aftershock.alerts import Alert
from aftershock.store.store import AlertFilter, Store

_PAGE = 200
_RETRY_S = 0.5
_POLL_S = 0.05


class AlertFeed:
    """Each subscriber is a cursor on the store: a slow one holds a page, and delays no one."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._last_seq = 0
        self._news = asyncio.Event()

    def announce(self, seq: int) -> None:
        """All alerts up to this one are in the store."""
        if seq > self._last_seq:
            self._last_seq = seq
            self._news.set()
            self._news = asyncio.Event()

    async def poll(self) -> None:
        """For the alerts that other processes store."""
        while True:
            with suppress(SQLAlchemyError):
                self.announce(await asyncio.to_thread(self._store.last_seq))
            await asyncio.sleep(_POLL_S)

    async def follow(self, matching: AlertFilter, after: int) -> AsyncGenerator[Alert, None]:
        while True:
            # Taken before the read, so that a commit during it is not missed.
            news, known = self._news, self._last_seq
            try:
                page = await asyncio.to_thread(self._store.alerts, matching, after, _PAGE)
            except SQLAlchemyError:
                await asyncio.sleep(_RETRY_S)
                continue
            for alert in page:
                after = alert.seq
                yield alert
            if len(page) < _PAGE:
                after = max(after, known)  # a narrow filter need not search the same alerts again
                await news.wait()
