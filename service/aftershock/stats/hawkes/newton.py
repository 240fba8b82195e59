"""Maximising Σ log λ_i - costs · θ over θ ≥ 0, where each intensity λ_i is linear in θ.

θ is the baseline's levels, then the edges' weights. An event touches one level, so the Hessian is a
diagonal with a narrow border, and a baseline of thousands of pieces costs no more than one.
"""

import math
from typing import NamedTuple

import numpy as np

from aftershock.stats.arrays import Booleans, Floats, Integers, jitted

_MOST_STEPS = 100
_MOST_PIVOTS = 200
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


def maximise(problem: Problem, edges: Booleans, start: Floats | None = None) -> Maximum:
    """With weights only on `edges`. Ends only when the duality gap certifies the KKT conditions."""
    count, costs = len(problem.pieces), problem.costs
    allowed = np.concatenate([np.ones(problem.levels, bool), edges]) & (costs > 0)
    if count == 0:
        return Maximum(np.zeros(len(costs)), 0.0)
    theta = _starting_point(problem, allowed, start)
    for _ in range(_MOST_STEPS):
        intensities = problem.intensities(theta)
        pulls, diagonal, border, scaled = _derivatives(*problem[:3], intensities, problem.levels)
        gap = costs @ theta - count + count * math.log((pulls[allowed] / costs[allowed]).max())
        if gap < 1e-7 + 1e-11 * count:
            return Maximum(theta, float(np.log(intensities).sum() - costs @ theta))
        corner = scaled.T @ scaled
        corner.flat[:: len(corner) + 1] *= _RIDGE
        hessian = _Hessian(diagonal * _RIDGE, border, corner)
        # A parameter that hardly any event feels is zero, and its curvature may underflow.
        step = _newton_step(theta, pulls - costs, hessian, allowed & (pulls > 1e-9 * costs))
        decrement = float((pulls - costs) @ step)
        theta = theta + _step_length(problem, intensities, step, decrement) * step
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
    if decrement < _SAFE_DECREMENT:
        return 1.0
    changes = problem.intensities(step) / intensities
    length = 0.9 / max(-float(changes.min()), 0.9)  # no intensity falls more than tenfold
    for _ in range(_MOST_STEPS):
        gain = np.log(1 + length * changes).sum() - length * (problem.costs @ step)
        if gain >= 1e-4 * length * decrement:
            return length
        length /= 2
    raise NotConvergedError("no step raises the likelihood")


@jitted
def _derivatives(
    pieces: Integers, shapes: Floats, sums: Floats, intensities: Floats, levels: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Σ ∂λ / λ, the Hessian's diagonal and border, and the sums over λ that make its corner."""
    edges = sums.shape[1]
    pulls, diagonal = np.zeros(levels + edges), np.zeros(levels)
    border, scaled, edge_pulls = np.zeros((levels, edges)), np.empty_like(sums), np.zeros(edges)
    for event in range(len(pieces)):
        piece, inverse = pieces[event], 1 / intensities[event]
        shape = shapes[event] * inverse
        pulls[piece] += shape
        diagonal[piece] += shape**2
        for edge in range(edges):
            scaled[event, edge] = value = sums[event, edge] * inverse
            edge_pulls[edge] += value
            border[piece, edge] += shape * value
    pulls[levels:] = edge_pulls
    return pulls, diagonal, border, scaled
