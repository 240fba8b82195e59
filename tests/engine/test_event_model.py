"""The graph's own fit, against the library's."""

import numpy as np
import pytest

from aftershock import hawkes
from aftershock.engine.market.event_model import BETWEEN_SYMBOLS, EventTimes, FitWindow
from aftershock.model.times import MILLISECOND, SECOND

MARKETS = pytest.mark.parametrize(("seed", "rate"), [(0, 0.01), (1, 0.02), (2, 0.1), (3, 0.5)])


def market(seed, rate):
    """With edges of every strength, and some events at one instant."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0, 0.25, (5, 5)) * (rng.random((5, 5)) < 0.6)
    sample = hawkes.simulate([rate] * 5, weights, decay=0.5, end=3_600, seed=seed)
    times_ns = [(times * 10).astype(np.int64) * 100 * MILLISECOND for times in sample.times]
    return {
        name: EventTimes(each, rng.integers(SECOND, size=len(each)))
        for name, each in zip("ABCDE", times_ns, strict=True)
    }


@MARKETS
def test_every_edge_is_as_the_library_finds_it(seed, rate):
    events = market(seed, rate)
    prepared = BETWEEN_SYMBOLS.prepare([each.ts_ns for each in events.values()])
    tests = hawkes.edge_tests(*prepared, decays=BETWEEN_SYMBOLS.decays)
    for edge, (pair, test) in zip(BETWEEN_SYMBOLS.edges(events), tests.items(), strict=True):
        assert ("ABCDE".index(edge.target), "ABCDE".index(edge.source)) == pair
        assert edge.statistic == pytest.approx(test.statistic, abs=6e-4)
        assert edge.p_value == pytest.approx(test.p_value, rel=6e-3)
        assert edge.weight == pytest.approx(test.fit.adjacency[pair], abs=1e-4)
        assert edge.lag_s == pytest.approx(1 / test.fit.decay)


@MARKETS
def test_no_wanted_edge_is_screened_out_whatever_the_start(seed, rate):
    events, rng = market(seed, rate), np.random.default_rng(seed)
    every = BETWEEN_SYMBOLS.edges(events)
    assert sum(edge.statistic > 0 for edge in every) > 5
    for least in {edge.statistic - 0.002 for edge in every if edge.statistic}:
        start = rng.exponential(rng.choice([0.01, 0.2, 5]), (3, 5, 5))
        found = BETWEEN_SYMBOLS.fit(FitWindow(events, least, [("B", "A")], start)).edges
        assert found == [every[0], *(edge for edge in every[1:] if edge.statistic > least)]
