"""The loop from stored threshold events to the contagion graph, away from the ticks."""

import asyncio
import logging
from contextlib import suppress

from sqlalchemy.exc import SQLAlchemyError

from aftershock.engine.contagion import Contagion
from aftershock.runtime.feed import AlertFeed
from aftershock.runtime.metrics import Metrics
from aftershock.settings import Settings
from aftershock.store.store import Store

_POLL_S = 0.5
_MOST_UNSAVED_EVENTS = 100_000

logger = logging.getLogger(__name__)


class Refitter:
    """Events leave the store's queue in the transaction that saves their effects."""

    def __init__(self, settings: Settings, store: Store, feed: AlertFeed, metrics: Metrics) -> None:
        self._settings, self._store, self._feed, self._metrics = settings, store, feed, metrics
        self._stopping = asyncio.Event()

    async def run(self) -> None:
        while not self._stopping.is_set():
            try:
                await self._follow()
            except SQLAlchemyError as error:
                logger.warning(
                    "cannot refit the graph: %s; retrying", getattr(error, "orig", error)
                )
                await self._pause()

    def stop(self) -> None:
        self._stopping.set()

    async def _follow(self) -> None:
        stored = await asyncio.to_thread(self._store.contagion_state)
        contagion, position, unsaved = Contagion(self._settings, stored), 0, 0
        while not self._stopping.is_set():
            position, events = await asyncio.to_thread(self._store.threshold_events, position)
            if not events:
                await self._pause()
                continue
            refits = await asyncio.to_thread(contagion.process, events)
            unsaved += len(events)
            if refits.outcomes or unsaved > _MOST_UNSAVED_EVENTS:
                alerts = await asyncio.to_thread(
                    self._store.commit_graph, refits.alerts, contagion, position
                )
                unsaved = 0
                self._feed.announce()
                self._metrics.count_alerts(alerts)
                self._metrics.count_refits(refits.outcomes)

    async def _pause(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), _POLL_S)
