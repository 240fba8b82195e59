from functools import partial

import numpy as np
import pytest
from scipy.stats import chi2

from aftershock import hawkes
from aftershock.engine.market.event_model import BETWEEN_SYMBOLS, EventModel
from aftershock.simulation.studies import sparsity
from aftershock.simulation.studies.base import Trials

SAMPLE = hawkes.simulate([1, 1, 1], [[0.1, 0, 0], [0.1, 0.1, 0.1], [0, 0, 0]], 3, 500, seed=1)


@pytest.mark.parametrize(
    ("design", "zeros"),
    [
        (partial(sparsity.poisson, "gamma"), 0.5),
        (partial(sparsity.reverting, "likelihoods summed", copies=100), 0.25),
    ],
)
@pytest.mark.slow
def test_size_and_the_share_of_zero_statistics(design, zeros):
    p_values = np.array(Trials(200).run(design))
    assert 0.015 <= np.mean(p_values < 0.05) <= 0.085
    assert np.mean(p_values == 1) == pytest.approx(zeros, abs=0.1)


@pytest.mark.slow
def test_the_size_of_the_conditional_test():
    assert 0.015 <= np.mean(np.array(Trials(150).run(sparsity.cycles)) < 0.05) <= 0.1


def test_power_with_the_right_decay_and_a_tenfold_wrong_one():
    runs = Trials(50).run(sparsity.exciting, 500, 0.7)
    assert min(np.mean([run[decay] < 0.05 for run in runs]) for decay in (3, 30)) >= 0.9


@pytest.mark.parametrize("bursts", [0, 3])
@pytest.mark.slow
def test_a_shared_rhythm_fakes_an_edge_only_under_a_flat_baseline(bursts):
    safe, flat = (
        np.mean(np.array(Trials(150).run(sparsity.u_shaped, model, bursts)) < 0.05)
        for model in (BETWEEN_SYMBOLS, EventModel(BETWEEN_SYMBOLS.lags_s, 86_400))
    )
    assert safe <= 0.08 < 0.3 < flat


@pytest.mark.parametrize(
    ("edges", "conditional", "weights"),
    [
        ([(1, 0)], False, [1 / 2, 0]),
        ([(0, 0), (1, 0)], False, [1 / 2, 1 / 4]),
        ([(1, 0), (1, 2)], True, [0, 1]),
    ],
)
def test_the_statistic_is_twice_the_gain_and_has_its_law(edges, conditional, weights):
    structure = np.arange(1, 10).reshape(3, 3)
    structure[tuple(zip(*edges, strict=True))] = 0
    null = hawkes.fit(SAMPLE, hawkes.Model(3, structure=structure))
    test = hawkes.sparsity_test(SAMPLE, hawkes.Model(3), edges)
    assert test.statistic == pytest.approx(
        2 * (test.fit.log_likelihood - null.log_likelihood), abs=1e-5
    )
    assert test.p_value == pytest.approx(weights @ chi2.sf(test.statistic, [1, 2]))
    assert test.conditional == conditional


def test_decays_are_corrected_for_and_edge_tests_match_single_ones():
    alone = [hawkes.sparsity_test(SAMPLE, hawkes.Model(decay), [(1, 0)]) for decay in (3, 300)]
    both = hawkes.edge_tests(SAMPLE, hawkes.Model(1), decays=[300, 3])
    assert len(both) == 6
    assert (both[1, 0].p_value, both[1, 0].fit.decay) == (2 * alone[0].p_value, 3)


def test_a_fitted_decay_needs_an_edge_that_stays():
    model = hawkes.Model(1, fit_decay=True)
    assert hawkes.sparsity_test(SAMPLE, model, [(1, 0)]).p_value < 0.05
    with pytest.raises(ValueError, match="give decays"):
        hawkes.sparsity_test(SAMPLE, model, np.ndindex(3, 3))
    with pytest.raises(ValueError, match="no edge"):
        hawkes.sparsity_test(SAMPLE, model, [(3, 0)])
