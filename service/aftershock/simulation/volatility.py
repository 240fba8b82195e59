"""The one- and two-factor stochastic volatility days of Zhao, Hong and Linton.

"Jumps versus bursts", Internet Appendix A.II, equations (41) to (47). Time is in trading days.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from aftershock.model.events import Batch, EventType
from aftershock.model.times import SECOND
from aftershock.stats.arrays import Floats, Integers, jitted

DAY_S = 23_400
TICK_SIZE = 0.01
BURST_S = 600
JUMP_SHARES = {"extra-large": 0.3, "large": 0.2, "medium": 0.1, "small": 0.05}
_ANNUALISED = math.sqrt(252)
_OPEN_PRICE = 50.0
_LEVERAGE = -0.3
_SPREAD_TICKS_PER_VOLATILITY = 8


@dataclass(frozen=True)
class Design:
    """The parameters of a simulated day."""

    factors: Literal[1, 2] = 1
    jump_share: float = 0.0  # the jump's variance, over the day's integrated variance
    burst_factor: float = 1.0  # multiplies ten minutes of returns
    trade_every_s: float = 6.0


@dataclass(frozen=True)
class SimulatedDay:
    """One simulated day. Each row is a trade, with the quote that it met."""

    second: Integers
    price: Floats
    bid: Floats
    ask: Floats
    jump_second: int | None
    burst_second: int | None

    def to_batch(self, symbol: str, open_ns: int, quotes: bool = True) -> Batch:
        ts_ns = open_ns + self.second * SECOND
        trades = Batch.of([symbol], ts_ns=ts_ns, price=self.price, size=100.0)
        if not quotes:
            return trades
        book = Batch.of([symbol], type=EventType.QUOTE, ts_ns=ts_ns, bid=self.bid, ask=self.ask)
        both = Batch.concat([book, trades])
        return both[np.argsort(both.columns.ts_ns, kind="stable")]


def simulate_day(design: Design, rng: np.random.Generator) -> SimulatedDay:
    volatility, shocks = (one_factor if design.factors == 1 else _two_factor)(rng)
    returns = volatility * shocks
    jump_second = burst_second = None
    if design.burst_factor != 1:
        burst_second = int(rng.integers(DAY_S - BURST_S))
        returns[burst_second : burst_second + BURST_S] *= design.burst_factor
    if design.jump_share > 0:
        jump_second = int(rng.integers(DAY_S))
        size = math.sqrt(design.jump_share * np.mean(volatility**2))
        returns[jump_second] += rng.choice([-size, size])
    return SimulatedDay(
        *observe(returns, volatility, design.trade_every_s, rng), jump_second, burst_second
    )


def observe(
    returns: Floats, volatility: Floats, trade_every_s: float, rng: np.random.Generator
) -> tuple[Integers, Floats, Floats, Floats]:
    """The paper's noise: the seconds that trade, with their prices, bids and asks."""
    second = np.flatnonzero(rng.random(DAY_S) < 1 / trade_every_s)
    latent = _OPEN_PRICE * np.exp(np.cumsum(returns))[second]
    half_spread = TICK_SIZE * _SPREAD_TICKS_PER_VOLATILITY * _ANNUALISED * volatility[second] / 2
    bid, ask = np.round(latent - half_spread, 2), np.round(latent + half_spread, 2)
    price = np.where(rng.random(len(second)) < 0.5, bid, ask)
    return second, price, bid, ask


def one_factor(rng: np.random.Generator) -> tuple[Floats, Floats]:
    drivers, own = _brownian_steps(rng, 2)
    factor = _factor(rng.normal(0, math.sqrt(0.5 / 0.011)), -0.011, 0.0, drivers)
    shocks = _LEVERAGE * drivers + math.sqrt(1 - _LEVERAGE**2) * own
    return np.exp(-4.311 + 0.05934 * factor), shocks


def _two_factor(rng: np.random.Generator) -> tuple[Floats, Floats]:
    slow_drivers, fast_drivers, own = _brownian_steps(rng, 3)
    slow = _factor(rng.normal(0, math.sqrt(0.5 / 0.005501)), -0.005501, 0.0, slow_drivers)
    fast = _factor(0.0, -1.3863, 0.25, fast_drivers)
    shocks = _LEVERAGE * (slow_drivers + fast_drivers) + math.sqrt(1 - 2 * _LEVERAGE**2) * own
    return _spliced_exp(-4.442 + 0.04 * slow + 0.635 * fast), shocks


def _spliced_exp(log_volatility: Floats) -> Floats:
    """Exponential up to 150% a year, then of linear growth. The paper gives only the knot."""
    knot, annual = math.log(1.5), log_volatility + math.log(_ANNUALISED)
    tail = 1.5 * np.sqrt(1 - knot + np.maximum(annual, knot) ** 2 / knot)
    return np.where(annual <= knot, np.exp(annual), tail) / _ANNUALISED


def _brownian_steps(rng: np.random.Generator, count: int) -> Floats:
    return rng.normal(0, math.sqrt(1 / DAY_S), (count, DAY_S))


@jitted
def _factor(start: float, reversion: float, feedback: float, drivers: Floats) -> Floats:
    path = np.empty_like(drivers)
    for second, driver in enumerate(drivers):
        path[second] = start
        start += reversion * start / DAY_S + (1 + feedback * start) * driver
    return path
