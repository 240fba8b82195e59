"""A Hawkes fit beside tick and phawkes, and the cost of testing every edge."""

import statistics
import timeit
from functools import partial

import numpy as np
from phawkes import HawkesExpMLE
from tick.hawkes import HawkesExpKern

from aftershock import hawkes
from aftershock.stats.hawkes.likelihood import Likelihood

EVENTS = 200_000
MODEL = hawkes.Model(decay=5)


def market(size):
    """At about unit rate and ending with its last event, as tick needs.

    Every edge has weight: tick fails where one is zero, and none of our tests is then skipped.
    """
    rng = np.random.default_rng(0)
    adjacency = rng.uniform(0.5, 1.5, (size, size))
    adjacency *= 0.6 / np.abs(np.linalg.eigvals(adjacency)).max()
    baseline = np.full(size, size / np.linalg.solve(np.eye(size) - adjacency, np.ones(size)).sum())
    times = hawkes.simulate(baseline, adjacency, MODEL.decay, EVENTS / size, seed=rng).times
    return hawkes.Sample(times, max(each[-1] for each in times))


def ours(sample):
    fit = hawkes.fit(sample, MODEL)
    return fit.baseline[:, 0], fit.adjacency


def tick(sample):
    learner = HawkesExpKern(float(MODEL.decay), gofit="likelihood", solver="agd", C=1e12, step=0.1)
    learner.fit(sample.times, start=0.1)
    return learner.baseline, learner.adjacency


def phawkes(sample):
    learner = HawkesExpMLE(decay=MODEL.decay).fit(sample.times, end_time=sample.ends[0])
    return learner.baseline_, learner.adjacency_


def log_likelihood(sample, baseline, adjacency):
    problems = (block.problem(np.zeros(1)) for block in Likelihood([sample], MODEL, 5).blocks)
    pairs = zip(problems, np.column_stack([baseline, adjacency]), strict=True)
    return sum(np.log(each.intensities(theta)).sum() - each.costs @ theta for each, theta in pairs)


def median_s(run, repeat=5):
    return statistics.median(timeit.repeat(run, number=1, repeat=repeat))


if __name__ == "__main__":
    sample = market(10)
    own, own_s = ours(sample), median_s(partial(ours, sample))
    print(f"10 coordinates: {own_s:.3f} s, log-likelihood {log_likelihood(sample, *own):.4f}")
    for rival, repeat in ((tick, 5), (phawkes, 1)):
        found, rival_s = rival(sample), median_s(partial(rival, sample), repeat)
        print(
            f"{rival.__name__}: {rival_s:.2f} s, {rival_s / own_s:.1f} times as long, "
            f"log-likelihood {log_likelihood(sample, *found):.4f}, "
            f"weights within {np.abs(found[1] - own[1]).max():.1e}"
        )
    sample = market(20)
    fit_s, edges_s = (median_s(partial(f, sample, MODEL)) for f in (hawkes.fit, hawkes.edge_tests))
    print(f"20 coordinates: all 380 edges in {edges_s:.2f} s, or {edges_s / fit_s:.1f} fits")
