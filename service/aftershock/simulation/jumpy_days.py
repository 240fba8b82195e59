"""Days that should not fool the live intensity detectors, and the change that they should find.

Volatility is SV1F's, bent into a U over the day, with ten minutes of tripled returns. Jumps come at
a steady rate, with sizes that do not follow the volatility.
"""

import math
from dataclasses import dataclass

import numpy as np

from aftershock.simulation.volatility import BURST_S, DAY_S, SimulatedDay, observe, one_factor

_TRADE_EVERY_S = 2.0
_SMALLEST_JUMP = 7  # in standard deviations of an average five-second return
_TAIL_INDEX = 2.5
_TRIGGER = 20


@dataclass(frozen=True)
class JumpyDesign:
    """How often a simulated day jumps, and when and how much that rate rises."""

    jumps_a_day: float = 40
    rise: float = 1.0  # multiplies the rate from `rise_second` on, where a large jump sets it off
    rise_second: int = 0


def jumpy_day(design: JumpyDesign, level: float, rng: np.random.Generator) -> SimulatedDay:
    """`level` is the average daily volatility, which a run of days shares."""
    volatility, shocks = one_factor(rng)
    u_shape = 1 + 4 * (2 * np.linspace(0, 1, DAY_S) - 1) ** 4
    volatility *= (
        level * rng.lognormal(0, 0.2) / volatility.mean() * np.sqrt(u_shape / u_shape.mean())
    )
    returns = volatility * shocks
    burst_second = int(rng.integers(DAY_S - BURST_S))
    returns[burst_second : burst_second + BURST_S] *= 3
    rates = np.where(np.arange(DAY_S) < design.rise_second, 1, design.rise) * design.jumps_a_day
    jumping = np.flatnonzero(rng.random(DAY_S) < rates / DAY_S)
    unit = level * math.sqrt(5 / DAY_S)
    sizes = _SMALLEST_JUMP * unit * (1 + rng.pareto(_TAIL_INDEX, len(jumping)))
    returns[jumping] += sizes * rng.choice([-1, 1], len(jumping))
    if design.rise_second:
        returns[design.rise_second] -= _TRIGGER * unit
    second, price, bid, ask = observe(returns, volatility, _TRADE_EVERY_S, rng)
    return SimulatedDay(second, price, bid, ask, design.rise_second or None, burst_second)
