"""Bringing back what a mute held when it ends, whether by hand or by the clock."""

import asyncio
from contextlib import suppress

from sqlalchemy.exc import SQLAlchemyError

from aftershock.runtime.jobs.base import JobContext
from aftershock.store.store import Store
from aftershock.store.unmuting import due_mute, return_some

_LOOK_EVERY_S, _REST_S = 0.5, 0.03


async def return_held(store: Store, context: JobContext) -> None:
    """Any number of processes may do so at once."""
    while (mute_id := await asyncio.to_thread(store.transact, due_mute)) is not None:
        returned = await asyncio.to_thread(store.transact, return_some, mute_id)
        context.feed.announce(returned.last_alert_seq)
        context.publish_incidents(returned.incidents)
        await asyncio.sleep(_REST_S)  # for other writers


async def watch_mutes(store: Store, context: JobContext) -> None:
    while True:
        with suppress(SQLAlchemyError):  # /readyz tells of a database that is down
            await return_held(store, context)
        await asyncio.sleep(_LOOK_EVERY_S)
