"""The kernels (25), each of unit mass, and their sums over past events in linear time."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from aftershock.stats.arrays import Floats, Integers, jitted
from aftershock.stats.hawkes.sample import Timeline

KernelName = Literal["exponential", "gamma", "pareto"]
_LOG_PRECISION = math.log(1e-11)


class KernelTerm(NamedTuple):
    """One term, (level + slope t) exp(-rate t), whose sum over past events has a recursion."""

    rate: float
    level: float
    slope: float = 0.0

    def tail(self) -> "KernelTerm":
        """Its integral from t on."""
        slope = self.slope / self.rate
        return KernelTerm(self.rate, (self.level + slope) / self.rate, slope)


class Kernel(NamedTuple):
    terms: Callable[[float, float], list[KernelTerm]]  # for a decay, good up to a horizon
    tail: Callable[[float, Floats], Floats]  # the mass beyond each delay
    delays: Callable[[float, int, np.random.Generator], Floats]


def _pareto_terms(decay: float, horizon: float) -> list[KernelTerm]:
    """β (1 + t)^-(1+β) is a gamma mixture of exponentials; this is its trapezoid rule in log rate.

    The paper prints 1/β for β, which does not have unit mass.
    """
    step = min(0.5 / math.sqrt(1 + decay), 0.3)
    slowest = math.log((1 + decay) / (1 + horizon)) + _LOG_PRECISION / (1 + decay) - 1
    logs = np.arange(slowest, math.log(30 + 3 * decay), step)
    levels = step * np.exp((1 + decay) * logs - np.exp(logs) - math.lgamma(decay))
    return [
        KernelTerm(math.exp(log), level) for log, level in zip(logs, levels, strict=True) if level
    ]


KERNELS: dict[KernelName, Kernel] = {
    "exponential": Kernel(
        lambda decay, _: [KernelTerm(decay, decay)],
        lambda decay, t: np.exp(-decay * t),
        lambda decay, count, rng: rng.exponential(1 / decay, count),
    ),
    "gamma": Kernel(
        lambda decay, _: [KernelTerm(decay, 0.0, decay**2)],
        lambda decay, t: (1 + decay * t) * np.exp(-decay * t),
        lambda decay, count, rng: rng.gamma(2, 1 / decay, count),
    ),
    "pareto": Kernel(
        _pareto_terms,
        lambda decay, t: (1 + t) ** -decay,
        lambda decay, count, rng: rng.pareto(decay, count),
    ),
}


def past_sums(timeline: Timeline, terms: Iterable[KernelTerm]) -> list[Floats]:
    """For each coordinate, a row for each of its events: the marked kernel sum of each source.

    Only strictly earlier events count, so events at one instant do not excite each other.
    """
    counts = np.bincount(timeline.coordinates, minlength=len(timeline.ends))
    firsts = np.cumsum(counts) - counts
    sums = np.zeros((len(timeline.times), len(counts)))
    for term in terms:
        _add_term(sums, firsts.copy(), *timeline[:3], *map(float, term))
    return np.split(sums, firsts[1:])


@jitted
def _add_term(
    sums: Floats,
    next_rows: Integers,
    times: Floats,
    coordinates: Integers,
    marks: Floats,
    rate: float,
    level: float,
    slope: float,
) -> None:
    sources = sums.shape[1]
    decayed, aged, tied = np.zeros(sources), np.zeros(sources), np.zeros(sources)
    for event in range(len(times)):
        elapsed = times[event] - times[max(event - 1, 0)]
        if elapsed > 0:
            factor = math.exp(-rate * elapsed)
            for source in range(sources):
                total = decayed[source] + tied[source]
                aged[source] = factor * (aged[source] + elapsed * total)
                decayed[source], tied[source] = factor * total, 0
        own = coordinates[event]
        row = next_rows[own]
        for source in range(sources):
            sums[row, source] += level * decayed[source] + slope * aged[source]
        next_rows[own] += 1
        tied[own] += marks[event]
