"""The log-likelihood (16) at one decay, as blocks of coordinates that share no parameter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.sparse.csgraph import connected_components

from aftershock.stats.arrays import Booleans, Floats, Integers
from aftershock.stats.hawkes.kernels import KERNELS, past_sums
from aftershock.stats.hawkes.model import Model, baseline_labels, edge_labels
from aftershock.stats.hawkes.newton import LikelihoodProblem, NotConvergedError, maximise
from aftershock.stats.hawkes.sample import Sample, Timeline

_LARGEST_GROWTH = 50.0


class Track(NamedTuple):
    """One coordinate of one timeline."""

    coordinate: int
    times: Floats
    end: float
    sums: Floats  # by event and source
    integrals: Floats  # of those sums up to the end, by source


class Estimate(NamedTuple):
    """The fitted parameters of one block, and their log-likelihood."""

    theta: Floats  # levels by baseline and piece, then weights by label
    growths: Floats  # κ by baseline
    log_likelihood: float


class ParameterBlock:
    """Some coordinates that share no parameter with the others, and so are fitted apart."""

    def __init__(self, targets: Integers, tracks: list[Track], whole: "Likelihood") -> None:
        self.targets, self._grows = targets, whole.model.baseline == "exponential"
        self.labels = np.setdiff1d(whole.labels[targets], [0])
        own, self.baselines = np.unique(whole.baselines[targets], return_inverse=True)
        self.levels, self._piece_count = len(own) * whole.piece_count, whole.piece_count
        self._copies, self._bounds = whole.copies, whole.bounds
        self._ends = np.array([track.end for track in tracks])
        self._owners = np.searchsorted(own, whole.baselines[[t.coordinate for t in tracks]])
        ties = [np.equal.outer(whole.labels[t.coordinate], self.labels) for t in tracks]
        if len(tracks) == 1 and np.array_equal(ties[0], np.eye(whole.size)):
            self.sums = tracks[0].sums
        else:
            self.sums = np.concatenate([t.sums @ tie for t, tie in zip(tracks, ties, strict=True)])
        self._integrals = sum(t.integrals @ tie for t, tie in zip(tracks, ties, strict=True))
        counts = [len(track.times) for track in tracks]
        self.event_baselines = np.repeat(self._owners, counts)
        self.elapsed = np.concatenate([track.times / track.end for track in tracks])
        pieces = np.concatenate([whole.piece_of(track.times, track.end) for track in tracks])
        self._pieces = self.event_baselines * whole.piece_count + pieces

    def problem(self, growths: Floats) -> LikelihoodProblem:
        lengths = np.diff(np.minimum(self._ends[:, None], self._bounds))
        costs = np.zeros((len(growths), self._piece_count))
        np.add.at(costs, self._owners, lengths * special.exprel(growths[self._owners, None]))
        shapes = np.full(len(self.elapsed), float(self._copies))
        if growths.any():
            shapes *= np.exp(growths[self.event_baselines] * self.elapsed)
        all_costs = np.append(self._copies * costs, self._integrals)
        return LikelihoodProblem(self._pieces, shapes, self.sums, all_costs)

    def estimate(self, without: Sequence[int] = (), start: Estimate | None = None) -> Estimate:
        """With the labels in `without` held at zero."""
        edges = ~np.isin(self.labels, without)
        flat = np.zeros(self.levels // self._piece_count)
        if not self._grows or not len(self.elapsed):
            theta, value, _ = maximise(self.problem(flat), edges, start.theta if start else None)
            return Estimate(theta, flat, value)
        if start is None:
            # κ is not concave beside the weights, so the search sets out from the Poisson fit.
            start = self._search(edges & False, Estimate(np.zeros(1), flat, -math.inf))
        return self._search(edges, start)

    def _search(self, edges: Booleans, start: Estimate) -> Estimate:
        """Over κ, with the rest profiled out. The slope is then the partial derivative."""
        unit, best, best_slopes = math.sqrt(12 / len(self.elapsed)), start, np.full(1, math.inf)

        def loss(scaled: Floats) -> tuple[float, Floats]:
            nonlocal best, best_slopes
            growths, guess = unit * scaled, best.theta * np.ones(self.levels + len(edges))
            guess[: self.levels] *= special.exprel(best.growths) / special.exprel(growths)
            problem = self.problem(growths)
            theta, value, _ = maximise(problem, edges, guess if guess.any() else None)
            weighted = problem.shapes * self.elapsed / problem.intensities(theta)
            pulls = np.bincount(self.event_baselines, weighted, len(growths))
            costs = problem.costs[: self.levels] * _mean_elapsed(growths)
            slopes = unit * theta[: self.levels] * (pulls - costs)
            if np.isinf(best_slopes[0]) or value > best.log_likelihood:
                best, best_slopes = Estimate(theta, growths, value), slopes
            return -value, -slopes

        bounds = [(-_LARGEST_GROWTH / unit, _LARGEST_GROWTH / unit)] * len(start.growths)
        optimize.minimize(
            loss,
            start.growths / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 0.0, "gtol": 3e-4},
        )
        if np.any((np.abs(best_slopes) > 1e-2) & (np.abs(best.growths) < 0.999 * _LARGEST_GROWTH)):
            raise NotConvergedError("the baseline's growth did not settle")
        return best


class Likelihood:
    def __init__(self, samples: Sequence[Sample], model: Model, decay: float) -> None:
        self.samples, self.model, self.decay = samples, model, decay
        self.size = size = len(samples[0].ends)
        self.labels, self.baselines = edge_labels(model, size), baseline_labels(model, size)
        pools = [samples] if model.pooling == "clock" else [[sample] for sample in samples]
        self.timelines, self.copies = [*map(Timeline.of, pools)], len(pools[0])
        self.horizon = max(float(sample.ends.max()) for sample in samples)
        knots = np.clip(np.asarray(model.knots, float), 0, self.horizon)
        self.bounds = np.union1d(knots, [0, self.horizon])
        self.piece_count = len(self.bounds) - 1
        tracks = [track for timeline in self.timelines for track in self._tracks(timeline)]
        self.blocks = [
            ParameterBlock(
                targets, [track for track in tracks if track.coordinate in targets], self
            )
            for targets in self._linked_targets()
        ]

    def piece_of(self, times: Floats, end: float) -> Integers:
        """An event at the very end belongs to the last piece."""
        return np.searchsorted(self.bounds[self.bounds < end], times, side="right") - 1

    def _tracks(self, timeline: Timeline) -> list[Track]:
        kernel, (times, coordinates, marks, ends) = KERNELS[self.model.kernel], timeline
        terms = kernel.terms(self.decay, self.horizon)
        sums, integrals = past_sums(timeline, terms), {}
        for end in set(ends.tolist()):
            # Events long before the end have spent their whole mass.
            recent = np.searchsorted(times, end - 50 / min(term.rate for term in terms))
            masses = marks.copy()
            masses[recent:] *= 1 - kernel.tail(self.decay, np.maximum(end - times[recent:], 0))
            integrals[end] = np.bincount(coordinates, masses, self.size).astype(float)
        order = np.argsort(coordinates.astype(np.min_scalar_type(self.size)), kind="stable")
        own = np.split(times[order], np.cumsum([*map(len, sums)]))
        return [
            Track(target, own[target], end, sums[target], integrals[end])
            for target, end in enumerate(ends.tolist())
        ]

    def _linked_targets(self) -> list[Integers]:
        linked = np.equal.outer(self.baselines, self.baselines)
        for target, row in enumerate(self.labels):
            linked[target] |= np.isin(self.labels, row[row > 0]).any(axis=1)
        count, blocks = connected_components(linked, directed=False)
        return [np.flatnonzero(blocks == block) for block in range(count)]


def _mean_elapsed(growths: Floats) -> Floats:
    """The mean of u on [0, 1] under the density proportional to exp(κu)."""
    small = np.abs(growths) < 1e-4
    safe = np.where(small, 1, growths)
    return np.where(small, 0.5 + growths / 12, -1 / np.expm1(-safe) - 1 / safe)
