import numpy as np
import pytest

from aftershock import tests as published
from aftershock.simulation.jump_processes import Breaking, breaking_returns
from aftershock.stats.arrays import NotEnoughEvidenceError
from aftershock.stats.jump_breaks import (
    Multipliers,
    SeededMultipliers,
    bootstrap,
    change_point,
    cp_test,
    kscp_test_1,
    normal_multipliers,
)
from tests.support.formulas import dense_cp_bootstrap, dense_cp_statistic


@pytest.mark.parametrize("seed", range(20))
def test_the_cp_test_equals_the_dense_formula(seed):
    rng = np.random.default_rng(seed)
    returns = rng.standard_t(2, rng.integers(5, 2_000))
    returns[[0, -1][seed % 2]] = 50  # an exceedance at an end
    levels = np.linspace([-1, 0.5, 3][seed % 3], 60, 40)  # from most returns to none
    weights = rng.standard_normal((25, len(returns)))
    statistic = dense_cp_statistic(returns, levels, 0.1)
    draws = dense_cp_bootstrap(returns, levels, 0.1, weights)
    assert bootstrap([(returns, levels)], 0.1, [Multipliers.of(weights)])[0] == pytest.approx(draws)
    test = cp_test(returns, levels, 0.1, map(Multipliers.of, np.split(weights, [10])))
    assert test.statistic == pytest.approx(statistic)
    assert test.p_value == (1 + np.sum(draws >= statistic)) / 26


@pytest.mark.parametrize(("jumps", "row"), [(slice(0, 30), 30), (slice(70, 100), 70)])
def test_the_change_point_is_the_first_return_of_the_new_regime(jumps, row):
    returns = np.zeros(100)
    returns[jumps] = 1
    assert change_point(returns, np.array([0.5]), 1)[1] == row


@pytest.mark.parametrize(
    ("model", "low", "high"),
    [(Breaking(250), 0.025, 0.07), (Breaking(50, factor=2.5), 0.5, 0.66)],
)
@pytest.mark.slow
def test_size_and_power_at_one_level(model, low, high):
    rng = np.random.default_rng(0)
    paths = (breaking_returns(model, rng) for _ in range(1_000))
    tests = [published.kscp_test_1(path, level=0.1, step=model.step) for path in paths]
    assert low <= np.mean([test.p_value < 0.05 for test in tests]) <= high


@pytest.mark.parametrize(("factor", "low", "high"), [(1, 0.015, 0.09), (4, 0.95, 1)])
@pytest.mark.slow
def test_size_and_power_over_a_grid(factor, low, high):
    rng, model = np.random.default_rng(0), Breaking(diffusive=True, factor=factor)
    multipliers = list(normal_multipliers(199, 22_500, rng))
    levels = np.linspace(0.25, 5, 20)
    tests = [
        cp_test(breaking_returns(model, rng), levels, model.step, multipliers) for _ in range(200)
    ]
    assert low <= np.mean([test.p_value < 0.05 for test in tests]) <= high


@pytest.mark.parametrize(("factor", "low", "high"), [(1, 0.01, 0.1), (9, 0.9, 1)])
def test_size_and_power_of_the_public_bootstrap_tests(factor, low, high):
    rng, model, rejected = np.random.default_rng(0), Breaking(5_000, factor=factor), []
    for _ in range(200):
        path, shared = breaking_returns(model, rng, 500), {"draws": 99, "seed": rng}
        grid = published.cp_test(path, levels=[0.25, 1, 4], **shared)
        rejected.append(
            [grid.significant, published.kscp_test_2(path, level=1, **shared).significant]
        )
    assert all(low <= share <= high for share in np.mean(rejected, axis=0))


def test_kept_multipliers_are_those_of_a_fresh_generator(monkeypatch):
    monkeypatch.setattr("aftershock.stats.jump_breaks._NORMALS_KEPT", 1_000)
    monkeypatch.setattr("aftershock.stats.jump_breaks._MULTIPLIERS_AT_ONCE", 300)
    kept = SeededMultipliers(3)
    for n in (20, 70, 10, 333, 101, 50):
        weights = np.vstack([block.weights for block in kept.blocks(10, n)])
        assert np.array_equal(weights, np.random.default_rng(3).standard_normal((10, n)))


def test_no_exceedance_is_not_enough_evidence():
    with pytest.raises(NotEnoughEvidenceError, match="no return reaches"):
        kscp_test_1(np.zeros(100), 1, 1)
