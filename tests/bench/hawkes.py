"""A Hawkes fit beside tick and phawkes, and the cost of testing every edge."""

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


def compare(first, second, rounds):
    """They take turns, so that a drift in the machine's speed falls on both."""
    seconds = np.array(
        [[timeit.timeit(run, number=1) for run in (first, second)] for _ in range(rounds)]
    )
    first_s, second_s = np.median(seconds, axis=0)
    low, middle, high = np.quantile(seconds[:, 1] / seconds[:, 0], [0.25, 0.5, 0.75])
    return f"{first_s:.3f} s, {second_s:.2f} s: {middle:.1f}× (quartiles {low:.1f}, {high:.1f})"


if __name__ == "__main__":
    sample = market(10)
    own = ours(sample)
    for rival, rounds in ((tick, 31), (phawkes, 1)):
        found = rival(sample)
        print(
            f"ours and {rival.__name__}:",
            compare(partial(ours, sample), partial(rival, sample), rounds),
        )
        lead = log_likelihood(sample, *own) - log_likelihood(sample, *found)
        print(f"  our log-likelihood is higher by {lead:.4f}")
        print(f"  the weights agree within {np.abs(found[1] - own[1]).max():.0e}")
    runs = [partial(run, market(20), MODEL) for run in (hawkes.fit, hawkes.edge_tests)]
    print("one fit and all 380 edges:", compare(*runs, 11))
