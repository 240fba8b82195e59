from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

from aftershock import tests as published
from aftershock.simulation.jump_processes import THRESHOLD, WINDOW, Exciting, exciting_returns
from aftershock.stats.arrays import NotEnoughEvidenceError
from aftershock.stats.jump_activity import (
    INDICATOR,
    SMOOTH,
    activity_index,
    spot_intensity,
    truncation_threshold,
)
from aftershock.stats.self_excitation import (
    Excitation,
    Ratio,
    category,
    triggers_between,
    two_stage,
)


@pytest.mark.parametrize("sign", [0, 1, -1])
@pytest.mark.parametrize("seed", range(5))
def test_t_n_is_a_comparison_of_counts(seed, sign):
    returns = np.random.default_rng(seed).standard_t(1.5, 3_000)
    exceeds = (sign * returns if sign else np.abs(returns)) > 4
    rows = [i for i in range(100, 2_900) if abs(returns[i]) >= 30]
    before = sum(exceeds[i - 100 : i].sum() for i in rows)
    after = sum(exceeds[i + 1 : i + 101].sum() for i in rows)
    test = Excitation(returns, 4, 1.5, 100, triggers_between(returns, 30), sign=sign)
    assert test.statistic() == pytest.approx((after - before) / np.sqrt(after + before))
    alone = replace(test, triggers=np.array(rows[:1]))
    assert alone.overlap_statistic() == pytest.approx(alone.statistic())


def test_the_overlap_variance_holds_its_size_among_crowded_triggers():
    rng, statistics = np.random.default_rng(0), []
    for _ in range(1_000):
        returns = rng.standard_t(1.5, 5_000)
        test = Excitation(returns, 4, 1.5, 1_000, triggers_between(returns, 25))
        statistics.append((test.statistic(), test.overlap_statistic()))
    published, corrected = np.mean(np.array(statistics) > 1.645, axis=0)
    assert 0.03 <= corrected <= 0.07 < 0.1 < published


@pytest.mark.parametrize(
    ("model", "low", "high"),
    [(Exciting(wander=0, excitement=0), 0.02, 0.09), (Exciting(), 0.7, 1)],
)
@pytest.mark.slow
def test_size_and_power_on_the_papers_model(model, low, high):
    rng, rejected = np.random.default_rng(0), []
    options = {"min_jump": model.trigger, "window": WINDOW, "threshold": THRESHOLD}
    for _ in range(800):
        with suppress(NotEnoughEvidenceError):  # a week without a trigger
            test = published.self_excitation_test(exciting_returns(model, rng), **options)
            rejected.append([test.significant, test.published_statistic > test.critical_value])
    assert all(low <= share <= high for share in np.mean(rejected, axis=0))


@pytest.mark.parametrize("weighting", [INDICATOR, SMOOTH])
@pytest.mark.parametrize("k", [1, 2])
def test_the_constants_are_their_integrals(weighting, k):
    pieces = [(0, 1), (1, 1.2), (1.2, 1.4), (1.4, np.inf)]
    integral = sum(
        integrate.quad(lambda x: weighting.g(np.array(x)) ** k * x**-2.25, *piece)[0]
        for piece in pieces
    )
    assert weighting.constant(1.25, k) == pytest.approx(integral)


@pytest.mark.parametrize("beta", [0.6, 1.25, 1.7])
@pytest.mark.parametrize("weighting", [INDICATOR, SMOOTH])
def test_activity_and_intensity_of_a_power_law(beta, weighting):
    returns = 1 + np.random.default_rng(0).pareto(beta, 400_000)  # the Lévy density β x^(-1-β)
    assert activity_index(returns, 5) == pytest.approx(beta, abs=0.03)
    intensities = spot_intensity(returns, 5, beta, 100_000, 1, weighting)
    assert intensities[::50_000] == pytest.approx(beta, rel=0.05)


def test_the_threshold_ignores_the_jumps():
    returns = np.random.default_rng(0).normal(0, 2, 20_000)
    returns[::100] = 500
    assert truncation_threshold(returns) == pytest.approx(10, rel=0.02)


@pytest.mark.parametrize(
    ("statistic", "p_value", "number", "stages"),
    [
        (3, 0.5, 1, "self-excitation not rejected"),
        (0, 0.01, 2, "no common jumps"),
        (3, 0.01, 3, "no common jumps"),
        (-3, 0.5, 4, "self-dampening"),
    ],
)
def test_categories(statistic, p_value, number, stages):
    ratio = Ratio(0, p_value, p_value)
    assert (category(statistic, ratio), two_stage(statistic, ratio)) == (number, stages)


def test_thin_data_is_not_enough_evidence():
    lone = np.zeros(100)
    lone[50] = 9
    for attempt, why in (
        (lambda: activity_index(lone, 1), "exceed the threshold, not 1"),
        (lambda: activity_index(np.full(20, 1.1), 1), "outside"),
        (Excitation(lone, 1, 1, 60, np.array([50])).statistic, "full window"),
        (Excitation(lone, 1, 1, 10, np.array([50])).statistic, "nothing to compare"),
    ):
        with pytest.raises(NotEnoughEvidenceError, match=why):
            attempt()


@pytest.mark.parametrize(("fades_in", "low", "high"), [(np.inf, 0.02, 0.08), (500, 0.8, 1)])
def test_r_n_holds_its_size_only_if_the_new_intensity_stays_level(fades_in, low, high):
    rng, after = np.random.default_rng(0), np.arange(-4_000, 4_001)
    rates = 0.02 + 0.2 * (after > 0) * np.exp(-np.abs(after) / fades_in)
    paths = (2.0 * ((rng.random(len(after)) < rates) | (after == 0)) for _ in range(1_000))
    tests = [Excitation(path, 1, 1, 2_000, np.array([4_000])).ratio() for path in paths]
    assert low <= np.mean([test.p_value < 0.05 for test in tests]) <= high
