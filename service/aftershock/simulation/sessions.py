"""Simulated days laid on the New York calendar, one after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aftershock.engine.calendars import trading_periods
from aftershock.engine.kernel.records import as_array
from aftershock.events import Batch
from aftershock.simulation.volatility import DAY_S, Design, simulate_day
from aftershock.times import SECOND, format_time, parse_time

_FIRST_NS = parse_time("2005-01-01T00:00:00Z")  # early enough for 5,000 days to lie in the past


class Session(NamedTuple):
    ticks: Batch
    planted: list[str]


def opens_ns(days: int) -> list[int]:
    """Of full sessions only."""
    periods = as_array(trading_periods("XNYS"))
    full = periods["close_ns"] - periods["open_ns"] == DAY_S * SECOND
    opens: list[int] = periods["open_ns"][full & (periods["open_ns"] > _FIRST_NS)][:days].tolist()
    return opens


def volatility_days(
    design: Design, days: int, symbol: str, quotes: bool, rng: np.random.Generator
) -> Iterator[Session]:
    """As in the paper, each day is a fresh draw that starts from a price of 50."""
    for open_ns in opens_ns(days):
        day = simulate_day(design, rng)
        seconds = {"jump at": day.jump_second, "burst from": day.burst_second}
        planted = [
            f"{what} {format_time(open_ns + second * SECOND)}"
            for what, second in seconds.items()
            if second is not None
        ]
        yield Session(day.to_batch(symbol, open_ns, quotes), planted)
