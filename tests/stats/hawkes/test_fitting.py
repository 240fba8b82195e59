import copy
import math
from dataclasses import replace

import numpy as np
import pytest
from phawkes import HawkesExpMLE

from aftershock import hawkes
from aftershock.stats.hawkes import newton
from tests.support.formulas import (
    KERNELS,
    hawkes_compensator,
    hawkes_intensity,
    hawkes_log_likelihood,
)

ADJACENCY = np.array([[0.3, 0], [0.4, 0.2]])
BASELINES = [{}, {"baseline": "exponential"}, {"baseline": "piecewise", "knots": [3, 4.5, 12]}]


def sizes(rng, count):
    return rng.uniform(0.5, 1.5, count)


def awkward_sample(seed, kernel):
    """Marked, with tied times, out of order, and with one coordinate ending early."""
    drawn = hawkes.simulate([2, 1], ADJACENCY, 3, 20, kernel=kernel, marks=sizes, seed=seed)
    kept = [times <= end for times, end in zip(drawn.times, [20, 15], strict=True)]
    times = [each[rows].round(1)[::-1] for each, rows in zip(drawn.times, kept, strict=True)]
    return hawkes.Sample(
        times, [20, 15], [m[rows] for m, rows in zip(drawn.marks, kept, strict=True)]
    )


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_fit_is_a_maximum_of_the_plain_likelihood(kernel, baseline):
    samples = [awkward_sample(seed, kernel) for seed in range(2)]
    model = hawkes.Model(3, kernel=kernel, pooling="likelihood", **baseline)
    fit = hawkes.fit(samples, model)
    best = sum(hawkes_log_likelihood(sample, model, fit) for sample in samples)
    assert fit.log_likelihood == pytest.approx(best, abs=1e-6)
    for name in ["adjacency", "baseline"] + ["growth"] * (model.baseline == "exponential"):
        for place in np.ndindex(getattr(fit, name).shape):
            for nudge in (-0.01, 0.01):
                other = copy.deepcopy(fit)
                getattr(other, name)[place] += nudge
                if name == "growth" or getattr(other, name)[place] >= 0:
                    assert (
                        sum(hawkes_log_likelihood(s, model, other) for s in samples) < best + 1e-6
                    )


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_residuals_are_the_plain_compensators_steps(kernel, baseline):
    sample, model = awkward_sample(0, kernel), hawkes.Model(3, kernel=kernel, **baseline)
    fit = hawkes.fit(sample, model)
    plain = [hawkes_compensator(t, 1, sample, model, fit) for t in np.sort(sample.times[1])]
    assert np.cumsum(fit.residuals()[1]) == pytest.approx(plain, abs=1e-6)


def test_information_is_the_plain_sum_of_outer_products():
    sample = hawkes.simulate([2], [[0.5]], 3, 100, growth=1, seed=0)
    model = hawkes.Model(3, baseline="exponential", fit_decay=True)
    fit, scores = hawkes.fit(sample, model), []
    for name in ("baseline", "growth", "adjacency", "decay"):
        other = copy.copy(fit)
        setattr(other, name, getattr(fit, name) + 1e-6)
        before, after = (
            hawkes_intensity(sample.times[0], 0, sample, model, f) for f in (fit, other)
        )
        scores.append(np.log(after / before) / 1e-6)
    names, matrix = fit.information()
    assert names == ["baseline[0, 0]", "growth[0]", "adjacency[0, 0]", "decay"]
    assert matrix == pytest.approx(np.array(scores) @ np.array(scores).T, rel=1e-3)


@pytest.mark.parametrize("pooling", ["clock", "likelihood"])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.slow
def test_planted_parameters_are_recovered(kernel, pooling):
    design = {"kernel": kernel, "growth": 1, "marks": sizes}
    samples = [hawkes.simulate([2, 1], ADJACENCY, 3, 6_000, seed=s, **design) for s in range(2)]
    model = hawkes.Model(10, kernel=kernel, baseline="exponential", pooling=pooling, fit_decay=True)
    fit = hawkes.fit(samples, model)
    assert fit.decay == pytest.approx(3, rel=0.2)
    assert fit.adjacency == pytest.approx(ADJACENCY, abs=0.07)
    assert fit.baseline[:, 0] == pytest.approx([2, 1], rel=0.2)
    assert fit.growth == pytest.approx([1, 1], abs=0.2)
    assert fit.branching_ratio == pytest.approx(0.3, abs=0.06)
    assert min(fit.goodness_of_fit()) > 0.01


def test_the_check_of_fit_rejects_a_wrong_model():
    sample = hawkes.simulate([1], [[0.6]], 20, 1_000, seed=0)
    assert hawkes.fit(sample, hawkes.Model(20, structure=[[0]])).goodness_of_fit()[0] < 1e-6


def test_ties():
    sample = hawkes.simulate([1, 1], [[0, 0.4], [0.4, 0]], 3, 3_000, growth=1, seed=0)
    free = hawkes.Model(3, baseline="exponential")
    tied = hawkes.fit(sample, replace(free, structure=[[0, 7], [7, 0]], baseline_ties=[1, 1]))
    assert tied.adjacency[0, 1] == tied.adjacency[1, 0] == pytest.approx(0.4, abs=0.03)
    assert (tied.baseline[0], tied.growth[0]) == (tied.baseline[1], tied.growth[1])
    assert not tied.adjacency.diagonal().any()
    assert 0 < hawkes.fit(sample, free).log_likelihood - tied.log_likelihood < 8


@pytest.mark.slow
def test_estimates_agree_with_phawkes():
    sample = hawkes.simulate([2, 1], ADJACENCY, 3, 500, seed=0)
    ours, theirs = hawkes.fit(sample, hawkes.Model(3)), HawkesExpMLE(decay=3)
    theirs.fit(sample.times, end_time=500)
    assert ours.adjacency == pytest.approx(theirs.adjacency_, abs=2e-3)
    assert ours.baseline[:, 0] == pytest.approx(theirs.baseline_, abs=5e-3)


@pytest.mark.parametrize("seed", range(60))
def test_degenerate_data_still_converges(seed):
    rng = np.random.default_rng(seed)
    scale, first = 10.0 ** rng.integers(-4, 7), rng.random(rng.integers(1, 60)).round(seed % 4 + 1)
    times = [first, first, np.minimum(first + 1e-6, 1), rng.random(seed % 3), np.ones(2), []]
    sample = hawkes.Sample([scale * np.array(each) for each in times], scale)
    knots = scale * rng.random(rng.choice([0, 5, 200]))
    model = hawkes.Model(10.0 ** rng.integers(-2, 7) / scale, baseline="piecewise", knots=knots)
    tests = hawkes.edge_tests(sample, model)
    assert len(tests) == 6 * 5
    assert all(0 <= t.p_value <= 1 and math.isfinite(t.statistic) for t in tests.values())
    assert all(t.p_value == 1 for edge, t in tests.items() if 5 in edge)


def test_a_stalled_fit_gives_no_result(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    with pytest.raises(hawkes.NotConvergedError):
        hawkes.fit(awkward_sample(0, "gamma"), hawkes.Model(3))


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: hawkes.Sample([1, 2], 3), "for each coordinate"),
        (lambda: hawkes.Sample([[1, np.nan]], 3), "coordinate 0 has a time outside"),
        (lambda: hawkes.Sample([[1]], 3, [[1, 2]]), "one value for each event"),
        (lambda: hawkes.Model(1, kernel="normal"), "kernel must be one of"),
        (lambda: hawkes.Model(1, knots=[1]), "only a piecewise"),
        (lambda: hawkes.fit(hawkes.Sample([[]], 1), hawkes.Model(1)), "no events"),
        (
            lambda: hawkes.fit([hawkes.Sample([[1]], t) for t in (1, 2)], hawkes.Model(1)),
            "end together",
        ),
        (lambda: hawkes.simulate([1e3], [[1e5]], 1, 1), "explosive"),
    ],
)
def test_mistakes_are_named(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()


def test_epoch_times_get_a_warning():
    with pytest.warns(UserWarning, match="count it from 0"):
        hawkes.fit(hawkes.Sample([1.7e9 + np.arange(50)], 1.7e9 + 50), hawkes.Model(1))
