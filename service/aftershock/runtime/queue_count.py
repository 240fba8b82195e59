"""Counting the incidents that await review, apart from scrapes so that no database holds one up."""

import asyncio
from contextlib import suppress

from sqlalchemy.exc import SQLAlchemyError

from aftershock.model.alerts import Severity, Status
from aftershock.runtime.metrics import Metrics
from aftershock.store.filters import Filter
from aftershock.store.store import Store

_EVERY_S = 5.0


async def count_queue(store: Store, metrics: Metrics) -> None:
    while True:
        for severity in Severity.WARNING.and_above():
            waiting = Filter(
                min_severity=severity, statuses=[Status.OPEN], muted=False, with_merged=False
            )
            with suppress(SQLAlchemyError):  # /readyz tells of a database that is down
                count = await asyncio.to_thread(store.incidents.count, waiting)
                metrics.awaiting_review.labels(severity).set(count)
        await asyncio.sleep(_EVERY_S)
