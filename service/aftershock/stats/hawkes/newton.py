"""Maximising Σ log λ_i - costs · θ over θ ≥ 0, where each intensity λ_i is linear in θ.

θ is the baseline's levels, then the edges' weights. An event touches one level, so the Hessian is a
diagonal with a narrow border, and a baseline of thousands of pieces costs no more than one.
"""

import math
from typing import NamedTuple

import numpy as np

from aftershock.stats.arrays import Booleans, Floats, Integers, vectorised

_MOST_STEPS = 100
_MOST_PIVOTS = 200
_THINNING, _PILOT_EVENTS = 8, 50
_STRIDE = 256  # events whose scores fit in the nearest cache
_RIDGE = 1 + 1e-11
_SAFE_DECREMENT = 0.1  # below it, self-concordance vouches for a full step


class NotConvergedError(ArithmeticError):
    """A fit could not be shown to be at its maximum. A stalled fit would fake an edge."""


class Problem(NamedTuple):
    pieces: Integers  # each event's baseline level
    shapes: Floats  # and what multiplies it
    sums: Floats  # by event and edge
    costs: Floats  # the integral of what multiplies each parameter

    @property
    def levels(self) -> int:
        return len(self.costs) - int(self.sums.shape[1])

    def intensities(self, theta: Floats) -> Floats:
        return np.asarray(theta[self.pieces] * self.shapes + self.sums @ theta[self.levels :])


class Maximum(NamedTuple):
    theta: Floats
    log_likelihood: float


class _Hessian(NamedTuple):
    """Of the negative log-likelihood."""

    diagonal: Floats
    border: Floats
    corner: Floats

    def times(self, vector: Floats) -> Floats:
        levels, edges = vector[: len(self.diagonal)], vector[len(self.diagonal) :]
        top = self.diagonal * levels + self.border @ edges
        return np.concatenate([top, levels @ self.border + self.corner @ edges])

    def solve(self, vector: Floats, free: Booleans) -> Floats:
        """With the other coordinates held at zero, by the Schur complement."""
        count = len(self.diagonal)
        inverse = np.divide(1, self.diagonal, out=np.zeros(count), where=free[:count])
        edges, solution = np.flatnonzero(free[count:]), np.zeros(len(vector))
        border = self.border[:, edges]
        reduced = border.T * inverse
        solution[count + edges] = weights = np.linalg.solve(
            self.corner[edges][:, edges] - reduced @ border,
            vector[count + edges] - reduced @ vector[:count],
        )
        solution[:count] = inverse * (vector[:count] - border @ weights)
        return solution


def maximise(
    problem: Problem, edges: Booleans, start: Floats | None = None, tolerance: float = 1e-7
) -> Maximum:
    """With weights only on `edges`. Ends only when the duality gap certifies the KKT conditions."""
    count, costs = len(problem.pieces), problem.costs
    allowed = np.concatenate([np.ones(problem.levels, bool), edges]) & (costs > 0)
    if count == 0:
        return Maximum(np.zeros(len(costs)), 0.0)
    if start is None and count > _THINNING * _PILOT_EVENTS * np.count_nonzero(allowed):
        # A fit to a part of the events takes the first, slow steps at a part of the cost.
        pilot = (np.ascontiguousarray(column[::_THINNING]) for column in problem[:3])
        start = maximise(Problem._make((*pilot, costs / _THINNING)), edges, tolerance=10).theta
    theta = _starting_point(problem, allowed, start)
    for _ in range(_MOST_STEPS):
        intensities, pulls, diagonal, border, corner = _derivatives(*problem[:3], theta)
        gap = costs @ theta - count + count * math.log((pulls[allowed] / costs[allowed]).max())
        if gap < tolerance + 1e-11 * count:
            return Maximum(theta, float(np.log(intensities).sum() - costs @ theta))
        corner.flat[:: len(corner) + 1] *= _RIDGE
        hessian = _Hessian(diagonal * _RIDGE, border, corner)
        # A parameter that hardly any event feels is zero, and its curvature may underflow.
        step = _newton_step(theta, pulls - costs, hessian, allowed & (pulls > 1e-9 * costs))
        decrement = float((pulls - costs) @ step)
        # A step that halves no parameter halves no intensity, and then it is sure to gain.
        safe = decrement < _SAFE_DECREMENT or np.all(step >= -theta / 2)
        theta = theta + step * (
            1.0 if safe else _step_length(problem, intensities, step, decrement)
        )
    raise NotConvergedError(f"the likelihood was still rising after {_MOST_STEPS} steps")


def _starting_point(problem: Problem, allowed: Booleans, start: Floats | None) -> Floats:
    """No level with an event starts at zero, where the likelihood may be too steep to leave."""
    shares = np.bincount(problem.pieces, minlength=len(allowed)).astype(float)
    poisson = np.divide(shares, problem.costs, out=shares * 0, where=allowed)
    if start is not None:
        return np.where(allowed, np.maximum(start, 0.01 * poisson), 0)
    excited = 0.3 * (allowed[problem.levels :].any())
    weight = (
        excited * len(problem.pieces) / ((problem.costs * allowed)[problem.levels :].sum() or 1)
    )
    poisson[problem.levels :] = weight * allowed[problem.levels :]
    poisson[: problem.levels] *= 1 - excited
    return np.asarray(poisson)


def _newton_step(theta: Floats, gradient: Floats, hessian: _Hessian, allowed: Booleans) -> Floats:
    """To the quadratic model's maximum over θ ≥ 0, by Júdice and Pires' block pivoting."""
    free = allowed & ((theta > 0) | (gradient > 0))
    fewest_wrong, patience = len(theta) + 1, 0
    for _ in range(_MOST_PIVOTS + len(theta)):
        step = np.where(free, 0, -theta)
        try:
            step += hessian.solve(gradient - hessian.times(step), free)
        except np.linalg.LinAlgError:
            break
        slack = gradient - hessian.times(step) - 1e-12 * np.abs(gradient)
        wrong = np.flatnonzero(np.where(free, theta + step < 0, allowed & (slack > 0)))
        if not len(wrong):
            return step
        patience = 3 if len(wrong) < fewest_wrong else patience - 1
        fewest_wrong = min(fewest_wrong, len(wrong))
        free[wrong if patience > 0 else wrong[-1]] ^= True  # one at a time cannot cycle
    raise NotConvergedError("no Newton step could be found")


def _step_length(problem: Problem, intensities: Floats, step: Floats, decrement: float) -> float:
    changes = problem.intensities(step) / intensities
    length = 0.9 / max(-float(changes.min()), 0.9)  # no intensity falls more than tenfold
    for _ in range(_MOST_STEPS):
        gain = np.log(1 + length * changes).sum() - length * (problem.costs @ step)
        if gain >= 1e-4 * length * decrement:
            return length
        length /= 2
    raise NotConvergedError("no step raises the likelihood")


@vectorised
def _derivatives(
    pieces: Integers, shapes: Floats, sums: Floats, theta: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The intensities, Σ ∂λ / λ, and the Hessian's diagonal, border and corner."""
    count, edges = sums.shape
    levels = len(theta) - edges
    intensities, pulls = np.empty(count), np.zeros(len(theta))
    diagonal, border, corner = np.zeros(levels), np.zeros((levels, edges)), np.zeros((edges, edges))
    scores = np.empty((edges + 1, _STRIDE))
    for first in range(0, count, _STRIDE):
        rows = slice(first, first + _STRIDE)
        size = _score(pieces[rows], shapes[rows], sums[rows], theta, intensities[rows], scores)
        for edge in range(edges):
            pulls[levels + edge] += _total(scores[edge, :size])
            for other in range(edge + 1):
                corner[edge, other] += _dot(scores[edge, :size], scores[other, :size])
                corner[other, edge] = corner[edge, other]
        start = 0
        for end in range(1, size + 1):
            piece = pieces[first + start]
            if end == size or pieces[first + end] != piece:
                own = scores[edges, start:end]
                pulls[piece] += _total(own)
                diagonal[piece] += _dot(own, own)
                for edge in range(edges):
                    border[piece, edge] += _dot(own, scores[edge, start:end])
                start += len(own)
    return intensities, pulls, diagonal, border, corner


@vectorised
def _score(
    pieces: Integers, shapes: Floats, sums: Floats, theta: Floats, rates: Floats, scores: Floats
) -> int:
    """Fill `rates` with λ, and `scores` with ∂λ / λ: a row for each edge, and the level last."""
    count, edges = sums.shape
    for event in range(count):
        rates[event] = theta[pieces[event]] * shapes[event]
    for edge in range(edges):
        weight, row = theta[len(theta) - edges + edge], scores[edge]
        for event in range(count):
            row[event] = sums[event, edge]
        for event in range(count):
            rates[event] += weight * row[event]
    inverses = scores[edges]
    for event in range(count):
        inverses[event] = 1 / rates[event]
    for edge in range(edges):
        row = scores[edge]
        for event in range(count):
            row[event] *= inverses[event]
    for event in range(count):
        inverses[event] *= shapes[event]
    return int(count)


@vectorised
def _total(values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += values[index]
    return total


@vectorised
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total
