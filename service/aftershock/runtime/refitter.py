"""The loop from the streams' stored findings to the market-wide analyses, away from the ticks."""

import asyncio
from contextlib import closing
from functools import partial

from aftershock.engine.market_wide import MarketWide
from aftershock.runtime.fitter import Fitter
from aftershock.runtime.job import Job, Workplace
from aftershock.store.findings import FindingQueues, market_state
from aftershock.store.rows import append_alerts
from aftershock.store.session import Session

_POLL_S = 0.25
_MOST_UNSAVED = 100_000


class Refitter(Job):
    def __init__(self, place: Workplace, session: Session, streams: int) -> None:
        super().__init__(place, session)
        self._streams, self._fitter = streams, Fitter()

    async def load(self) -> None:
        stored = await self._session.run(market_state)
        self._market = await asyncio.to_thread(
            MarketWide, self._place.settings, stored, self._fitter.edges
        )
        self._queues = await self._session.run(FindingQueues, self._streams)

    async def run(self) -> None:
        # A stop does not wait for a fit, whose findings are still in the store.
        with closing(self._fitter):
            await self._until_stopped(self._follow())

    async def _follow(self) -> None:
        unsaved = 0
        while True:
            if not (findings := await self._session.run(self._queues.take)):
                await asyncio.sleep(_POLL_S)
                continue
            refits = await asyncio.to_thread(self._market.process, findings)
            unsaved += len(findings)
            if refits.outcomes or unsaved > _MOST_UNSAVED:
                await self._commit(
                    partial(self._queues.commit, market=self._market, alerts=refits.alerts)
                )
                self._place.metrics.count_refits(refits.outcomes)
                unsaved = 0
            elif refits.alerts:
                # The state is large, and can wait: the store takes no revision twice.
                await self._commit(partial(append_alerts, alerts=refits.alerts))
