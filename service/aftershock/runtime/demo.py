"""Feeding the demo's market to a service, in real time."""

import asyncio
import itertools
import time

from aftershock.events import Batch
from aftershock.parcels import Parcel
from aftershock.runtime.service import Service
from aftershock.simulation.demo import HISTORY_S, DemoMarket
from aftershock.sources.validation import validate


async def play_demo(service: Service) -> None:
    start_s = int(time.time())
    # A data directory that has been used before is warm, and its prices must carry on.
    prices = {
        status.symbol: status.price for status in service.store.symbols("", 100) if status.price
    }
    market = DemoMarket(start_s, prices)
    if not prices:
        await _send(service, market.ticks(start_s - HISTORY_S, HISTORY_S))
    for second in itertools.count(start_s):
        await asyncio.sleep(second + 1 - time.time())
        await _send(service, market.ticks(second, 1))


async def _send(service: Service, ticks: Batch) -> None:
    await service.intake.append(Parcel(validate(ticks).batch))
