import math

import numpy as np
import pytest

from aftershock.stats.durations import Variation, npdv, sample_events, universal_level


def cents(seed, count=4_000):
    return 5_000 + np.cumsum(np.random.default_rng(seed).integers(-2, 3, count))


def plain_events(prices_in_cents, threshold):
    anchor, events = prices_in_cents[0], []
    for price in prices_in_cents:
        if abs(price - anchor) >= threshold:
            events.append((math.log(price / anchor), threshold / anchor))
            anchor = price
    return events


@pytest.mark.parametrize("seed", range(3))
def test_against_the_papers_formulas_written_out(seed):
    prices = cents(seed)
    prices[2_000:] += 40
    plain = plain_events(prices.tolist(), 3)
    n = len(plain)
    xi_1, xi_2 = (sum((abs(r) / d) ** k for r, d in plain) / n for k in (1, 2))
    dv, rv = sum(d**2 for _, d in plain), sum(r**2 for r, _ in plain)
    error = math.sqrt(2 / 3 * (xi_2**2 + xi_1**4) * sum(d**4 for _, d in plain) / rv**2)
    jump = max(r for r, _ in plain)

    events = sample_events(prices / 100, 0.03)
    variation = Variation.of(events)
    assert (variation.dv, variation.dv_c, variation.rv) == pytest.approx((dv, xi_1**2 * dv, rv))
    assert variation.daily_statistic == pytest.approx((1 - xi_1**2 * dv / rv) / error)
    assert variation.local_statistics(events.returns).max() == pytest.approx(
        jump / math.sqrt(xi_1**2 * dv / n)
    )
    assert variation.local_jump_variation(events.returns, 1e-5) == pytest.approx(jump**2 / rv)


def test_no_event_spans_a_gap():
    after_gap = np.array([False, False, True, False])
    assert sample_events(np.array([1, 1.01, 2, 2.05]), 0.03, after_gap).rows.tolist() == [3]


def test_npdv_estimates_the_integrated_variance():
    prices = 50 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 1e-5, 1_000_000)))
    assert npdv(prices, 0.005) == pytest.approx(1e-4, rel=0.12)


def test_the_universal_level_for_twenty_years_is_just_looser_than_the_papers_tightest():
    assert 1e-5 < universal_level(5_000) < 1e-4
