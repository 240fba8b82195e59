"""Maximising Σ log λ_i - costs · θ over θ ≥ 0, where each intensity λ_i is linear in θ.

θ is the baseline's levels, then the edges' weights. An event touches one level, so the Hessian is a
diagonal with a narrow border, and a baseline of thousands of pieces costs no more than one.

The live graph solves thousands of small problems, so all the steps are compiled. They are written
as loops, which numba compiles far sooner than array expressions.
"""

import math
from typing import NamedTuple

import numpy as np

from aftershock.stats.arrays import Booleans, Floats, Integers, jitted, vectorised

_MOST_STEPS = _MOST_HALVINGS = 100
_MOST_PIVOTS = 200
_THINNING, _PILOT_EVENTS = 8, 50
_STRIDE = 256  # events whose scores fit in the nearest cache
_RIDGE = 1 + 1e-11
_ZERO = 1e-5  # the paper's ε: a smaller statistic is rounding
_SAFE_DECREMENT = 0.1  # below it, self-concordance vouches for a full step


class NotConvergedError(ArithmeticError):
    """Raised when a fit cannot be shown to be at its maximum. A stalled fit would fake an edge."""


class LikelihoodProblem(NamedTuple):
    """The data of one maximisation."""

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
    gap: float  # the true maximum is no higher by more than this


class _Hessian(NamedTuple):
    """The Hessian of the negative log-likelihood."""

    diagonal: Floats
    border: Floats
    corner: Floats


def maximise(
    problem: LikelihoodProblem,
    edges: Booleans,
    start: Floats | None = None,
    tolerance: float = 1e-7,
) -> Maximum:
    """With weights only on `edges`. Ends only when the duality gap certifies the KKT conditions."""
    count, costs = len(problem.pieces), problem.costs
    if count == 0:
        return Maximum(np.zeros(len(costs)), 0.0, 0.0)
    if start is None:
        start = _first_guess(problem, edges)
    return Maximum(*_climb(*problem, edges, start, float(tolerance), _MOST_STEPS))


def ratio_statistic(gain: float) -> float:
    """From what some edges add to the maximum."""
    if gain < -0.01:
        raise NotConvergedError("the fit without the edges beat the fit with them")
    return 2 * gain if 2 * gain > _ZERO else 0.0


def _first_guess(problem: LikelihoodProblem, edges: Booleans) -> Floats:
    count, costs, levels = len(problem.pieces), problem.costs, problem.levels
    allowed = np.concatenate([np.ones(levels, bool), edges]) & (costs > 0)
    if count > _THINNING * _PILOT_EVENTS * np.count_nonzero(allowed):
        # A fit to a part of the events takes the first, slow steps at a part of the cost.
        pilot = (np.ascontiguousarray(column[::_THINNING]) for column in problem[:3])
        return maximise(
            LikelihoodProblem._make((*pilot, costs / _THINNING)), edges, tolerance=10
        ).theta
    shares = np.bincount(problem.pieces, minlength=len(allowed)).astype(float)
    guess = np.divide(shares, costs, out=shares * 0, where=allowed)
    excited = 0.3 * allowed[levels:].any()
    guess[levels:] = excited * count / ((costs * allowed)[levels:].sum() or 1) * allowed[levels:]
    guess[:levels] *= 1 - excited
    return np.asarray(guess)


@vectorised
def _climb(
    pieces: Integers,
    shapes: Floats,
    sums: Floats,
    costs: Floats,
    edges: Booleans,
    start: Floats,
    tolerance: float,
    most_steps: int,
) -> tuple[Floats, float, float]:
    count, size = len(pieces), len(costs)
    levels = size - len(edges)
    theta, gradient, allowed = np.zeros(size), np.zeros(size), np.zeros(size, np.bool_)
    # No level with an event starts at zero, where the likelihood may be too steep to leave.
    for piece in pieces:
        theta[piece] += 0.01
    for at in range(size):
        allowed[at] = costs[at] > 0 and (at < levels or edges[at - levels])
        theta[at] = max(start[at], theta[at] / costs[at]) if allowed[at] else 0.0
    for _ in range(most_steps):
        intensities, pulls, diagonal, border, corner = _derivatives(pieces, shapes, sums, theta)
        steepest, is_felt = 0.0, allowed.copy()
        for at in range(size):
            gradient[at] = pulls[at] - costs[at]
            steepest = max(steepest, pulls[at] / costs[at]) if allowed[at] else steepest
            # A parameter that hardly any event feels is zero, and its curvature may underflow.
            is_felt[at] &= pulls[at] > 1e-9 * costs[at]
        gap = _dot(costs, theta) - count + count * math.log(steepest)
        if gap < tolerance + 1e-11 * count and math.isfinite(_total(pulls)):
            return theta, _sum_of_logs(intensities) - _dot(costs, theta), gap
        step = _newton_step(theta, gradient, _with_ridge(diagonal, border, corner), is_felt)
        decrement, halves_one = _dot(gradient, step), False
        for at in range(size):
            halves_one |= step[at] < -theta[at] / 2
        # A step that halves no parameter halves no intensity, and then it is sure to gain.
        length = 1.0
        if halves_one and decrement >= _SAFE_DECREMENT:
            changes = _relative_changes(pieces, shapes, sums, step, intensities)
            length = _step_length(changes, _dot(costs, step), decrement)
        for at in range(size):
            theta[at] += length * step[at]
    raise NotConvergedError("the likelihood was still rising after the last step allowed")


@vectorised
def _with_ridge(diagonal: Floats, border: Floats, corner: Floats) -> _Hessian:
    for level in range(len(diagonal)):
        diagonal[level] *= _RIDGE
    for edge in range(len(corner)):
        corner[edge, edge] *= _RIDGE
    return _Hessian(diagonal, border, corner)


@vectorised
def _newton_step(theta: Floats, gradient: Floats, hessian: _Hessian, allowed: Booleans) -> Floats:
    """To the quadratic model's maximum over θ ≥ 0, by Júdice and Pires' block pivoting."""
    size = len(theta)
    free, step, wrong = allowed.copy(), np.zeros(size), np.zeros(size, np.int64)
    for at in range(size):
        free[at] &= theta[at] > 0 or gradient[at] > 0
    fewest_wrong, patience = size + 1, 0
    for _ in range(_MOST_PIVOTS + size):
        for at in range(size):
            step[at] = 0.0 if free[at] else -theta[at]
        _solve(hessian, _slopes_after(step, gradient, hessian), free, step)
        slopes, count = _slopes_after(step, gradient, hessian), 0
        for at in range(size):
            would_rise = allowed[at] and slopes[at] > 1e-12 * abs(gradient[at])
            if theta[at] + step[at] < 0 if free[at] else would_rise:
                wrong[count] = at
                count += 1
        if not count:
            return step
        patience = 3 if count < fewest_wrong else patience - 1
        fewest_wrong = min(fewest_wrong, count)
        for at in wrong[0 if patience > 0 else count - 1 : count]:  # one at a time cannot cycle
            free[at] = not free[at]
    raise NotConvergedError("no Newton step could be found")


@vectorised
def _slopes_after(step: Floats, gradient: Floats, hessian: _Hessian) -> Floats:
    """The quadratic model's gradient."""
    diagonal, border, corner = hessian
    levels, slopes = len(diagonal), gradient.copy()
    weights, weight_slopes = step[levels:], slopes[levels:]
    for level in range(levels):
        change, through_weights = step[level], 0.0
        for edge in range(len(weights)):
            through_weights += border[level, edge] * weights[edge]
            weight_slopes[edge] -= border[level, edge] * change
        slopes[level] -= diagonal[level] * change + through_weights
    for edge in range(len(weights)):
        weight_slopes[edge] -= _dot(corner[edge], weights)
    return slopes


@vectorised
def _solve(hessian: _Hessian, vector: Floats, free: Booleans, solution: Floats) -> None:
    """Fill in the free coordinates of the `solution`, by the Schur complement."""
    diagonal, border, corner = hessian
    levels = len(diagonal)
    edges = np.nonzero(free[levels:])[0]
    # With the vector as its last column, so that one elimination serves both.
    last = len(edges)
    system, columns = np.empty((last, last + 1)), np.zeros((last + 1, levels))
    for level in range(levels):
        if free[level]:
            scale = 1 / math.sqrt(diagonal[level])
            for row in range(last):
                columns[row, level] = border[level, edges[row]] * scale
            columns[last, level] = vector[level] * scale
    for row, edge in enumerate(edges):
        for column in range(row, last + 1):
            whole = corner[edge, edges[column]] if column < last else vector[levels + edge]
            system[row, column] = whole - _dot(columns[row], columns[column])
    weights = _eliminate(system)
    for row, edge in enumerate(edges):
        solution[levels + edge] = weights[row]
    for level in range(levels):
        if free[level]:
            rest = vector[level]
            for row in range(last):
                rest -= border[level, edges[row]] * weights[row]
            solution[level] = rest / diagonal[level]


@vectorised
def _eliminate(system: Floats) -> Floats:
    """Solve a positive definite system, of which only the upper triangle is read.

    For so few rows, a call of LAPACK takes longer than the work.
    """
    size = len(system)
    for pivot in range(size):
        if not abs(system[pivot, pivot]) > 0:
            raise NotConvergedError("no Newton step could be found")
        for row in range(pivot + 1, size):
            factor = system[pivot, row] / system[pivot, pivot]
            for column in range(row, size + 1):
                system[row, column] -= factor * system[pivot, column]
    solution = np.zeros(size)
    for row in range(size - 1, -1, -1):
        known = _dot(system[row, row + 1 : size], solution[row + 1 :])
        solution[row] = (system[row, size] - known) / system[row, row]
    return solution


@vectorised
def _relative_changes(
    pieces: Integers, shapes: Floats, sums: Floats, step: Floats, intensities: Floats
) -> Floats:
    changes, weights = np.empty(len(pieces)), step[len(step) - sums.shape[1] :]
    for event in range(len(pieces)):
        change = step[pieces[event]] * shapes[event]
        for edge in range(len(weights)):
            change += sums[event, edge] * weights[edge]
        changes[event] = change / intensities[event]
    return changes


@vectorised
def _step_length(changes: Floats, cost: float, decrement: float) -> float:
    length, factors = 1.0, np.empty(len(changes))
    for change in changes:
        if length * change < -0.9:  # no intensity falls more than tenfold
            length = -0.9 / change
    for _ in range(_MOST_HALVINGS):
        for event in range(len(changes)):
            factors[event] = 1 + length * changes[event]
        if _sum_of_logs(factors) - length * cost >= 1e-4 * length * decrement:
            return length
        length /= 2
    raise NotConvergedError("no step raises the likelihood")


@jitted
def _sum_of_logs(values: Floats) -> float:
    """A log takes far longer than a product, so it is taken only before that would overflow."""
    total, product = 0.0, 1.0
    for value in values:
        if 1e-200 < product * value < 1e200:
            product *= value
        else:
            total, product = total + math.log(product), value
    return total + math.log(product)


@vectorised
def _derivatives(
    pieces: Integers, shapes: Floats, sums: Floats, theta: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The intensities, Σ ∂λ / λ, and the Hessian's diagonal, border and corner."""
    count, edges = sums.shape
    levels = len(theta) - edges
    intensities, pulls = np.empty(count), np.zeros(len(theta))
    diagonal, border, corner = np.zeros(levels), np.zeros((levels, edges)), np.zeros((edges, edges))
    scores = np.empty((edges + 1, min(count, _STRIDE)))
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
