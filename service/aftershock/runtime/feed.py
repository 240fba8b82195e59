"""Alert subscriptions."""

import asyncio
from collections.abc import AsyncIterator

from aftershock.alerts import Alert
from aftershock.store.store import AlertFilter, Store

_PAGE = 200


class AlertFeed:
    """Each subscriber is a cursor on the store: a slow one holds a page, and delays no one."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._news = asyncio.Event()

    def announce(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    async def follow(self, matching: AlertFilter, after: int) -> AsyncIterator[Alert]:
        while True:
            news = self._news  # taken before the read, so that a commit during it is not missed
            page = await asyncio.to_thread(self._store.alerts, matching, after, _PAGE)
            for alert in page:
                after = alert.seq
                yield alert
            if len(page) < _PAGE:
                await news.wait()
