"""`edge_tests` for a graph that is fitted again and again, and of which few edges matter.

The model has exponential kernels and a piecewise baseline. A fit starts from earlier weights, and
goes only as far as it takes to prove that a statistic is too small to matter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aftershock.stats.arrays import Booleans, Floats, Integers, vectorised
from aftershock.stats.hawkes.newton import LikelihoodProblem, maximise, ratio_statistic

_ROUGH_GAP = 4.0  # in log-likelihood, where a statistic that matters is worth a dozen
_ROUNDING = 0.01  # allowed for, in a statistic's bound
_SPENT = 50  # mean delays, after which a kernel has no mass left
_MOST_EM_STEPS = 8
_LEAST_SHARE, _MOST_SHARE = 1e-3, 0.9  # of the events that a start puts down to excitation


class Screened(NamedTuple):
    """The edges' statistics and weights, both by decay, target and source."""

    statistics: Floats  # one that is no more than its floor may be given as 0
    weights: Floats  # rough, unless one of that target's statistics is above 0


def screen_edges(
    times: Floats,
    coordinates: Integers,
    bounds: Floats,
    decays: Sequence[float],
    targets: Integers,
    floors: Floats,
    starts: Floats,
) -> Screened:
    """The likelihood ratio of each edge, given all the others.

    The events are in time order, and the baseline's `bounds` run from 0 to the end. `targets` are
    coordinates, the last among them, and the first as many coordinates are the sources. `floors` is
    by target and source, and `starts` holds weights.
    """
    statistics, weights, levels = np.zeros(starts.shape), np.empty(starts.shape), len(bounds) - 1
    for at, decay in enumerate(decays):
        firsts, pieces, sums, costs = _problems(times, coordinates, bounds, decay, targets)
        thetas, unsettled = _rough_fits(firsts, pieces, sums, costs, starts[at], floors)
        for row in unsettled:
            own = slice(firsts[row], firsts[row + 1])
            problem = LikelihoodProblem(
                pieces[own], np.ones(own.stop - own.start), sums[own], costs
            )
            thetas[row] = _test_target(problem, floors[row], thetas[row], statistics[at, row])
        weights[at] = thetas[:, levels:]
    return Screened(statistics, weights)


def _test_target(
    problem: LikelihoodProblem, floors: Floats, start: Floats, statistics: Floats
) -> Floats:
    """Fills in the `statistics`, and returns θ."""
    pieces, _, sums, costs = problem
    edges = np.ones(len(floors), bool)
    full = maximise(problem, edges, start, _ROUGH_GAP)
    if not _may_pass(pieces, sums, costs, full.theta, full.gap, floors).any():
        return full.theta
    full = maximise(problem, edges, full.theta)
    may_pass = _may_pass(pieces, sums, costs, full.theta, full.gap, floors)
    for source in np.flatnonzero(may_pass & (full.theta[problem.levels :] > 0)):
        null = maximise(problem, np.arange(len(edges)) != source, full.theta)
        statistics[source] = ratio_statistic(full.log_likelihood - null.log_likelihood)
    return full.theta


@vectorised
def _problems(
    times: Floats, coordinates: Integers, bounds: Floats, decay: float, targets: Integers
) -> tuple[Integers, Integers, Floats, Floats]:
    """Each target's first row, and the pieces, sums and costs of their `LikelihoodProblem`."""
    sources, levels = len(targets), len(bounds) - 1
    firsts, next_rows = _rows_by_target(coordinates, targets)
    pieces, sums = np.empty(firsts[-1], np.int64), np.empty((firsts[-1], sources))
    costs, piece = np.zeros(levels + sources), 0
    for level in range(levels):
        costs[level] = bounds[level + 1] - bounds[level]
    # Events at one instant do not excite each other, so they wait in `tied`.
    decayed, tied = np.zeros(sources), np.zeros(sources)
    for event in range(len(times)):
        time, own = times[event], coordinates[event]
        if event and time > times[event - 1]:
            factor = math.exp(-decay * (time - times[event - 1]))
            for source in range(sources):
                decayed[source], tied[source] = factor * (decayed[source] + tied[source]), 0
        while piece + 1 < levels and bounds[piece + 1] <= time:
            piece += 1
        if next_rows[own] >= 0:
            row = next_rows[own]
            next_rows[own], pieces[row] = row + 1, piece
            for source in range(sources):
                sums[row, source] = decay * decayed[source]
        if own < sources:
            tied[own] += 1
            age = decay * (bounds[-1] - time)
            costs[levels + own] += 1 - math.exp(-age) if age < _SPENT else 1.0
    return firsts, pieces, sums, costs


@vectorised
def _rows_by_target(coordinates: Integers, targets: Integers) -> tuple[Integers, Integers]:
    """The first row of each target; and of each coordinate, which is -1 if it is no target."""
    counts, firsts = np.zeros(targets.max() + 1, np.int64), np.zeros(len(targets) + 1, np.int64)
    for coordinate in coordinates:
        counts[coordinate] += 1
    by_coordinate = np.full(len(counts), -1)
    for row, target in enumerate(targets):
        by_coordinate[target], firsts[row + 1] = firsts[row], firsts[row] + counts[target]
    return firsts, by_coordinate


@vectorised
def _rough_fits(
    firsts: Integers, pieces: Integers, sums: Floats, costs: Floats, starts: Floats, floors: Floats
) -> tuple[Floats, list[int]]:
    """A θ for each target, and the targets for which that does not rule out every edge."""
    thetas, unsettled = np.zeros((len(starts), len(costs))), []
    for row in range(len(starts)):
        own, theta = slice(firsts[row], firsts[row + 1]), thetas[row]
        _begin(pieces[own], costs, starts[row], theta)
        gap = _take_em_steps(pieces[own], sums[own], costs, theta)
        if (
            gap > _ROUGH_GAP
            or _may_pass(pieces[own], sums[own], costs, theta, gap, floors[row]).any()
        ):
            unsettled.append(row)
    return thetas, unsettled


@vectorised
def _begin(pieces: Integers, costs: Floats, weights: Floats, theta: Floats) -> None:
    """With nothing at zero that an event feels, since EM steps would leave it there."""
    levels = len(costs) - len(weights)
    for piece in pieces:
        theta[piece] += 1 / costs[piece]
    for source in range(len(weights)):
        if costs[levels + source] > 0:
            whole = len(pieces) / costs[levels + source]  # it would account for all the events
            least, most = _LEAST_SHARE * whole, _MOST_SHARE * whole
            theta[levels + source] = min(max(weights[source], least), most)


@vectorised
def _take_em_steps(pieces: Integers, sums: Floats, costs: Floats, theta: Floats) -> float:
    """They are far cheaper than Newton's, and enough for a thin market. Returns the duality gap."""
    count, sources = sums.shape
    pulls = np.empty(len(costs))
    weights, weight_pulls = theta[len(costs) - sources :], pulls[len(costs) - sources :]
    for _ in range(_MOST_EM_STEPS):
        pulls[:] = 0
        for event in range(count):
            intensity = theta[pieces[event]]
            for source in range(sources):
                intensity += weights[source] * sums[event, source]
            inverse = 1 / intensity
            pulls[pieces[event]] += inverse
            for source in range(sources):
                weight_pulls[source] += sums[event, source] * inverse
        steepest = spent = 0.0
        for at in range(len(costs)):
            pulls[at] = pulls[at] / costs[at] if costs[at] > 0 else 0.0
            steepest, spent = max(steepest, pulls[at]), spent + costs[at] * theta[at]
        gap = spent - count + count * math.log(steepest)
        if gap <= _ROUGH_GAP:
            return float(gap)
        for at in range(len(costs)):
            theta[at] *= pulls[at]
    return math.inf


@vectorised
def _may_pass(
    pieces: Integers, sums: Floats, costs: Floats, theta: Floats, gap: float, floors: Floats
) -> Booleans:
    """False for each source whose statistic is proved to be no more than its floor.

    The fit with the edge is at most `gap` better than θ. The fit without it is at least as good
    as θ with the edge's events handed to the levels of their pieces.
    """
    count, sources = sums.shape
    levels = len(costs) - sources
    weights, inverses = theta[levels:], np.empty(count)
    handed, losses = np.zeros((levels, sources)), np.zeros(sources)
    for event in range(count):
        piece, intensity = pieces[event], theta[pieces[event]]
        for source in range(sources):
            intensity += weights[source] * sums[event, source]
        inverses[event] = inverse = 1 / intensity
        for source in range(sources):
            handed[piece, source] += weights[source] * sums[event, source] * inverse
    for piece in range(levels):
        for source in range(sources):
            losses[source] += handed[piece, source]
            handed[piece, source] /= costs[piece]
    for event in range(count):
        piece, inverse = pieces[event], inverses[event]
        for source in range(sources):
            change = (handed[piece, source] - weights[source] * sums[event, source]) * inverse
            # These are lower bounds of log(1 + change), which would take far longer.
            above = 4 * change if change >= 0 else change * (2 + change)
            below = 4 + 2 * change if change >= 0 else max(2 + 2 * change, 0.0)
            losses[source] -= above / below
    may_pass = np.zeros(sources, np.bool_)
    for source in range(sources):
        loss = losses[source] - weights[source] * costs[levels + source]
        may_pass[source] = not 2 * (gap + loss) + _ROUNDING <= floors[source]
    return may_pass
