"""The jump models of Boswijk, Laeven and Yang, and of Bücher, Hoffmann, Vetter and Dette."""

import math
from dataclasses import dataclass

import numpy as np

from aftershock.stats.arrays import Floats, jitted

# "Testing for self-excitation in jumps", section 5: a week of five-second returns, time in years.
WEEK_STEPS = 23_400
STEP_YEARS = 5 / 252 / WEEK_STEPS
ACTIVITY_INDEX = 1.25
WINDOW = int(STEP_YEARS**-0.6)
_MEAN_VARIANCE = 1 / 16
_UNIT: float = math.sqrt(_MEAN_VARIANCE) * STEP_YEARS ** (1 / 3)
THRESHOLD = 5 * _UNIT
# λ_∞ makes 0.25% of returns exceed the threshold, by the stable law's tail.
_TAIL = 2 / math.pi * math.gamma(ACTIVITY_INDEX) * math.sin(math.pi * ACTIVITY_INDEX / 2)
MEAN_INTENSITY = THRESHOLD * (0.0025 / _TAIL / STEP_YEARS) ** (1 / ACTIVITY_INDEX)

# "Nonparametric tests for detecting breaks in the jump behaviour", section 5: time in days.
BREAK_STEPS = 22_500


@dataclass(frozen=True)
class Exciting:
    """The self-exciting jump model (5.1), at the benchmark parameters."""

    reversion: float = 1_400  # κ_λ
    wander: float = 200  # η_λ
    excitement: float = 50  # ξ
    trigger_units: float = 120  # ε_λ

    @property
    def trigger(self) -> float:
        return self.trigger_units * _UNIT


@dataclass(frozen=True)
class Breaking:
    """A subordinator with the tail integral √(β / πz), where β goes from 1 to `factor`."""

    days: int = 250  # k_n
    diffusive: bool = False  # adds a unit drift and a Brownian motion
    factor: float = 1.0
    at: float = 0.5  # θ₀

    @property
    def step(self) -> float:
        return self.days / BREAK_STEPS


def exciting_returns(model: Exciting, rng: np.random.Generator, steps: int = WEEK_STEPS) -> Floats:
    shocks = rng.normal(0, math.sqrt(STEP_YEARS), (3, steps))
    jumps = STEP_YEARS ** (1 / ACTIVITY_INDEX) * _symmetric_stable(rng, steps)
    return _excite(shocks, jumps, model.reversion, model.wander, model.excitement, model.trigger)


def breaking_returns(model: Breaking, rng: np.random.Generator, steps: int = BREAK_STEPS) -> Floats:
    beta = np.where(np.arange(steps) < int(steps * model.at), 1, model.factor)
    jumps = beta * model.step**2 / (2 * rng.standard_normal(steps) ** 2)
    if model.diffusive:
        jumps += rng.normal(model.step, math.sqrt(model.step), steps)
    return np.asarray(jumps)


def _symmetric_stable(rng: np.random.Generator, count: int) -> Floats:
    """By the method of Chambers, Mallows and Stuck."""
    angle, beta = rng.uniform(-math.pi / 2, math.pi / 2, count), ACTIVITY_INDEX
    spread = (np.cos((1 - beta) * angle) / rng.exponential(1, count)) ** (1 / beta - 1)
    return np.asarray(np.sin(beta * angle) / np.cos(angle) ** (1 / beta) * spread)


@jitted
def _excite(
    shocks: Floats,
    jumps: Floats,
    reversion: float,
    wander: float,
    excitement: float,
    trigger: float,
) -> Floats:
    returns = np.empty_like(jumps)
    variance, intensity = _MEAN_VARIANCE, MEAN_INTENSITY
    for step in range(len(jumps)):
        price_shock, own_shock, intensity_shock = shocks[:, step]
        volatility = math.sqrt(max(variance, 0))
        returns[step] = volatility * price_shock + intensity * jumps[step]
        variance_shock = -0.5 * price_shock + math.sqrt(0.75) * own_shock
        variance += 5 * (_MEAN_VARIANCE - variance) * STEP_YEARS + 0.5 * volatility * variance_shock
        intensity += (
            reversion * (MEAN_INTENSITY - intensity) * STEP_YEARS + wander * intensity_shock
        )
        intensity = abs(intensity) + excitement * (abs(returns[step]) > trigger)
    return returns
