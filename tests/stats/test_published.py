"""`aftershock.tests`. The tests of size and power beside this file also go through its names."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from aftershock import tests as published
from aftershock.simulation.volatility import JUMP_SHARES, Design, simulate_day

RETURNS = np.random.default_rng(0).standard_t(1.5, 2_000)
PRICES = 50 + np.random.default_rng(0).normal(0, 0.01, 2_000).cumsum()
TIMES = pd.date_range("2024-03-05 09:30", periods=2_000, freq="s", tz="America/New_York")
CALLS = [
    (published.threshold_sample, PRICES, {"threshold": 0.03}),
    (published.daily_jump_test, PRICES, {"threshold": 0.03}),
    (published.local_jump_test, PRICES, {"threshold": 0.03}),
    (published.activity_index, RETURNS, {}),
    (published.spot_intensity, RETURNS, {"window": 200, "smooth": True}),
    (published.self_excitation_test, RETURNS, {"min_jump": 30, "window": 100}),
    (published.kscp_test_1, RETURNS, {"level": 3, "tail": "down"}),
    (published.kscp_test_2, RETURNS, {"level": 3, "draws": 99}),
    (published.cp_test, RETURNS, {"levels": [9, 3], "draws": 99, "tail": "all"}),
]


@pytest.mark.parametrize(("function", "values", "options"), CALLS)
def test_any_series_gives_one_result_that_prints_and_draws(function, values, options):
    results = [
        function(given, **options)
        for given in (values, list(values), pl.Series(values), pd.Series(values, TIMES))
    ]
    (printed,) = set(map(repr, results))
    assert printed.startswith(type(results[0]).__name__)
    assert len(printed) < 600
    traces = results[-1].plot().data
    assert all(len(trace.x) == len(trace.y) for trace in traces)
    assert any(len(trace.x) for trace in traces)
    with pytest.raises(ValueError, match="has nan in row 0"):
        function(pd.Series(values).diff(), **options)
    with pytest.raises(published.NotEnoughEvidenceError):
        function([], **options)


@pytest.mark.parametrize(("function", "values", "options"), [CALLS[n] for n in (1, 2, 5, 6, 7, 8)])
def test_the_critical_value_agrees_with_the_p_value(function, values, options):
    p_value = function(values, **options).p_value
    for alpha in (0.98 * p_value, (p_value + min(1.02 * p_value, 1)) / 2):
        result = function(values, **options, alpha=alpha)
        is_local = function is published.local_jump_test
        beyond = (abs(result.statistic) if is_local else result.statistic) > result.critical_value
        assert result.significant == beyond == (alpha > p_value)


@pytest.mark.parametrize(("jump", "daily", "local"), [(None, 0, 0), ("large", 0.617, 0.997)])
def test_the_jump_tests_reject_as_in_tables_11_and_12(jump, daily, local):
    rng, rejected = np.random.default_rng(0), []
    for _ in range(200):
        day = simulate_day(Design(jump_share=JUMP_SHARES.get(jump, 0.0)), rng)
        threshold = max(round(np.mean(day.ask - day.bid), 2), 0.01) + 0.01
        both = (published.daily_jump_test, published.local_jump_test)
        rejected.append([test(day.price, threshold=threshold).significant for test in both])
    assert np.mean(rejected, axis=0) == pytest.approx([daily, local], abs=0.1 if jump else 0.02)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: published.daily_jump_test(RETURNS, threshold=1), "not their returns"),
        (lambda: published.local_jump_test(PRICES, threshold=9), "10 times, not 0"),
        (lambda: published.activity_index(pd.Series(RETURNS, TIMES[::-1])), "oldest first"),
        (lambda: published.activity_index(np.ma.masked_less(RETURNS, 0)), "has nan in row"),
        (lambda: published.threshold_sample(pd.Series(TIMES), threshold=1), "must be numbers"),
        (lambda: published.kscp_test_1(PRICES, level=1), "every return reaches the level"),
        (lambda: published.spot_intensity(RETURNS, window=0.5), "window must be a whole"),
        (lambda: published.activity_index(np.zeros(99)), "a threshold must be given"),
        (lambda: published.kscp_test_1(RETURNS, level=1, tail="left"), "tail must be"),
        (lambda: published.cp_test(RETURNS, levels=[1], alpha=1e-4), "needs draws of 9999"),
    ],
)
def test_mistakes_are_named(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
