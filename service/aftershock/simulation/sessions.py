"""Simulated days laid on the New York calendar, one after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aftershock.engine.kernel.calendars import trading_periods
from aftershock.engine.kernel.grid import STEP_NS, STEP_S
from aftershock.engine.kernel.records import as_array
from aftershock.model.events import Batch
from aftershock.model.times import SECOND, format_time, parse_time
from aftershock.simulation.jump_processes import (
    Breaking,
    Exciting,
    breaking_returns,
    exciting_returns,
)
from aftershock.simulation.volatility import DAY_S, Design, simulate_day
from aftershock.stats.arrays import Floats

_FIRST_NS = parse_time("2005-01-01T00:00:00Z")  # early enough for 5,000 days to lie in the past
_DAY_STEPS = DAY_S // STEP_S
# The papers' jumps have no mean, and their units would overflow a price.
_EXCITING_SCALE, _BREAKING_SCALE, _LARGEST_RETURN = 0.01, 1e-4, 0.02


class SimulatedSession(NamedTuple):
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
) -> Iterator[SimulatedSession]:
    """As in the paper, each day is a fresh draw that starts from a price of 50."""
    for open_ns in opens_ns(days):
        day = simulate_day(design, rng)
        seconds = {"jump at": day.jump_second, "burst from": day.burst_second}
        planted = [
            f"{what} {format_time(open_ns + second * SECOND)}"
            for what, second in seconds.items()
            if second is not None
        ]
        yield SimulatedSession(day.to_batch(symbol, open_ns, quotes), planted)


def exciting_days(
    model: Exciting, days: int, symbol: str, rng: np.random.Generator
) -> Iterator[SimulatedSession]:
    returns = exciting_returns(model, rng, days * _DAY_STEPS)
    triggers = np.flatnonzero(np.abs(returns) > model.trigger).tolist() if model.excitement else []
    return _grid_days(_EXCITING_SCALE * returns, symbol, dict.fromkeys(triggers, "exciting jump"))


def breaking_days(
    model: Breaking, days: int, symbol: str, rng: np.random.Generator
) -> Iterator[SimulatedSession]:
    returns = breaking_returns(model, rng, days * _DAY_STEPS)
    planted = {int(len(returns) * model.at): "break"} if model.factor != 1 else {}
    return _grid_days(_BREAKING_SCALE * returns, symbol, planted)


def _grid_days(returns: Floats, symbol: str, planted: dict[int, str]) -> Iterator[SimulatedSession]:
    """A trade in each step of the grid. Each day starts from a price of 50."""
    by_day = np.clip(returns, -_LARGEST_RETURN, _LARGEST_RETURN).reshape(-1, _DAY_STEPS)
    for day, open_ns in enumerate(opens_ns(len(by_day))):
        ts_ns = open_ns + STEP_NS * np.arange(_DAY_STEPS)
        notes = [
            f"{what} at {format_time(int(ts_ns[step % _DAY_STEPS]))}"
            for step, what in planted.items()
            if step // _DAY_STEPS == day
        ]
        price = 50 * np.exp(np.cumsum(by_day[day]))
        yield SimulatedSession(Batch.of([symbol], ts_ns=ts_ns, price=price, size=100.0), notes)
