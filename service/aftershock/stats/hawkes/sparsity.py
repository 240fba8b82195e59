"""The likelihood-ratio test that a set of edges is absent: section 3.2."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from aftershock.stats.hawkes.fitting import Fit, as_samples, estimate, warn_at_bound
from aftershock.stats.hawkes.likelihood import Estimate, Likelihood
from aftershock.stats.hawkes.model import Model, edge_labels
from aftershock.stats.hawkes.newton import ratio_statistic
from aftershock.stats.hawkes.sample import Sample

Edge = tuple[int, int]  # (target, source), as in the adjacency


@dataclass(frozen=True)
class SparsityTest:
    """The result of `sparsity_test`.

    `conditional` says that the p-value is Susko's, as the chi-bar weights are not known.
    """

    statistic: float
    p_value: float
    conditional: bool
    fit: Fit  # with the edges in


def sparsity_test(
    samples: Sample | Sequence[Sample],
    model: Model,
    edges: Iterable[Edge],
    *,
    decays: Sequence[float] = (),
) -> SparsityTest:
    """Test that all `edges`, each (target, source), have no weight.

    With `decays`, the test is run at each in place of the model's, and the smallest p-value is
    multiplied by their number, (26).
    """
    (test,) = _test_each(as_samples(samples), model, [list(edges)], decays)
    warn_at_bound(test.fit)
    return test


def edge_tests(
    samples: Sample | Sequence[Sample], model: Model, *, decays: Sequence[float] = ()
) -> dict[Edge, SparsityTest]:
    """`sparsity_test` of each edge between two coordinates, sharing one fit.

    The p-values are not corrected for the number of edges.
    """
    samples = as_samples(samples)
    labels = edge_labels(model, len(samples[0].ends))
    edges = [
        (target, source) for target, source in np.argwhere(labels).tolist() if target != source
    ]
    tests = _test_each(samples, model, [[edge] for edge in edges], decays)
    for fit in dict.fromkeys(test.fit for test in tests):
        warn_at_bound(fit)
    return dict(zip(edges, tests, strict=True))


def _test_each(
    samples: Sequence[Sample], model: Model, nulls: list[list[Edge]], decays: Sequence[float]
) -> list[SparsityTest]:
    labels = edge_labels(model, len(samples[0].ends)).tolist()
    tested = [_labels_of(edges, labels) for edges in nulls]
    by_decay = []
    for decay in decays if len(decays) else [model.decay]:
        likelihood, full = estimate(samples, replace(model, decay=decay))
        fit = Fit(likelihood, full)
        by_decay.append([_test(likelihood, full, fit, without) for without in tested])
    clearest = (
        min(each, key=lambda t: (t.p_value, -t.statistic)) for each in zip(*by_decay, strict=True)
    )
    return [replace(test, p_value=min(test.p_value * len(by_decay), 1.0)) for test in clearest]


def _labels_of(edges: list[Edge], labels: list[list[int]]) -> list[int]:
    """An edge that is tied to others takes them with it."""
    if not edges:
        raise ValueError("give at least one edge to test")
    for edge in edges:
        if not all(0 <= end < len(labels) for end in edge) or not labels[edge[0]][edge[1]]:
            raise ValueError(f"the model has no edge {edge}")
    return sorted({labels[target][source] for target, source in edges})


def _test(
    likelihood: Likelihood, full: list[Estimate], fit: Fit, without: list[int]
) -> SparsityTest:
    gain, positive, most_in_a_block = 0.0, 0, 0
    for block, free in zip(likelihood.blocks, full, strict=True):
        places = [place for place, label in enumerate(block.labels.tolist()) if label in without]
        most_in_a_block = max(most_in_a_block, len(places))
        if count := sum(free.theta[block.levels + place] > 0 for place in places):
            positive += int(count)
            gain += free.log_likelihood - block.estimate(without, free).log_likelihood
    if likelihood.model.fit_decay and positive:
        gain = fit.log_likelihood - _null_with_own_decay(likelihood, without)
    statistic = ratio_statistic(gain)
    # Estimates in separate blocks are independent, so each is positive half the time: (24), (27).
    known = len(without) == 1 or (most_in_a_block == 1 and not likelihood.model.fit_decay)
    weights = {
        k: math.comb(len(without), k) / 2 ** len(without) for k in range(1, len(without) + 1)
    }
    mixture = weights if known else {positive: 1.0}
    tail = sum(weight * float(special.chdtrc(k, statistic)) for k, weight in mixture.items())
    return SparsityTest(statistic, tail if statistic else 1.0, not known, fit)


def _null_with_own_decay(likelihood: Likelihood, without: list[int]) -> float:
    if set(likelihood.labels.ravel().tolist()) <= {0, *without}:
        raise ValueError("without any edge the decay has no meaning: give decays, not fit_decay")
    return Fit(*estimate(likelihood.samples, likelihood.model, without)).log_likelihood
