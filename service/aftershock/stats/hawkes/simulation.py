"""Simulating the model, generation by generation, as Hawkes and Oakes' clusters."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from aftershock.stats.arrays import Floats, Integers
from aftershock.stats.hawkes.kernels import KERNELS, KernelName
from aftershock.stats.hawkes.model import Model
from aftershock.stats.hawkes.sample import Sample

_MOST_EVENTS = 20_000_000


def simulate(
    baseline: ArrayLike,
    adjacency: ArrayLike,
    decay: float,
    end: float,
    *,
    kernel: KernelName = "exponential",
    growth: float = 0.0,
    marks: Callable[[np.random.Generator, int], ArrayLike] | None = None,
    seed: int | np.random.Generator | None = None,
) -> Sample:
    """One realisation. The sum of n is one with n times the baseline.

    `baseline` has a rate for each coordinate, or a row of rates for equal pieces of time. It is
    multiplied by exp(`growth` t / `end`). `marks(rng, count)` draws marks, which are otherwise 1.
    """
    rng, weights = np.random.default_rng(seed), np.asarray(adjacency, float)
    rates = np.asarray(baseline, float)
    if rates.ndim not in (1, 2) or weights.shape != (len(rates),) * 2:
        raise ValueError("baseline and adjacency must have a row for each coordinate")
    if not (np.all(rates >= 0) and np.all(weights >= 0) and 0 < end < math.inf):
        raise ValueError("baseline and adjacency cannot be negative, and end must be above zero")
    delays = KERNELS[Model(decay, kernel=kernel).kernel].delays
    times, coordinates = _immigrants(rates.reshape(len(rates), -1), growth, end, rng)
    generations, count = [], 0
    while True:
        sizes = np.asarray(marks(rng, len(times)), float) if marks else np.ones(len(times))
        generations.append((times, coordinates, sizes))
        if not len(times):
            break
        expected, count = weights.T[coordinates] * sizes[:, None], count + len(times)
        parents, coordinates = _draw(expected, _MOST_EVENTS - count, rng)
        times = times[parents] + delays(decay, len(parents), rng)
        times, coordinates = times[times <= end], coordinates[times <= end]
    times, coordinates, sizes = map(np.concatenate, zip(*generations, strict=True))
    order = np.argsort(times)
    own = [order[coordinates[order] == coordinate] for coordinate in range(len(rates))]
    return Sample([times[rows] for rows in own], end, [sizes[rows] for rows in own])


def _immigrants(
    rates: Floats, growth: float, end: float, rng: np.random.Generator
) -> tuple[Floats, Integers]:
    """By thinning from the baseline's peak."""
    peak, length = max(growth, 0), end / rates.shape[1]
    coordinates, pieces = _draw(rates * length * math.exp(peak), _MOST_EVENTS, rng)
    times = np.minimum((pieces + rng.random(len(pieces))) * length, end)
    kept = rng.random(len(times)) < np.exp(growth * times / end - peak)
    return times[kept], coordinates[kept]


def _draw(expected: Floats, room: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """The row and column of each of a Poisson number of events in each cell."""
    if not expected.sum() <= room:
        raise ValueError(f"over {_MOST_EVENTS:,} events would follow: is the process explosive?")
    cells = np.repeat(np.arange(expected.size), rng.poisson(expected).ravel())
    return np.divmod(cells, expected.shape[1])
