import math

import numpy as np
import pytest

from aftershock.stats.interval_tests import comparison_tests, med_rv_test, min_rv_test

SECONDS = np.arange(23_400)


def brownian(seed):
    return np.cumsum(np.random.default_rng(seed).normal(0, 0.01 / math.sqrt(23_400), 23_400))


@pytest.mark.parametrize(("jump", "tolerance"), [(0, 0.05), (0.01, 0.4)])
def test_every_estimator_finds_the_variance(jump, tolerance):
    """The jump doubles the realised variance."""
    paths = (brownian(seed) + jump * (SECONDS > 9_000) for seed in range(60))
    days = [comparison_tests(SECONDS, np.exp(path)) for path in paths]
    for name in days[0]:
        mean = np.mean([day[name].variance for day in days])
        assert mean == pytest.approx(1e-4, rel=tolerance), name


@pytest.mark.parametrize(
    ("test", "width", "scale"),
    [
        (min_rv_test, 2, math.pi / (math.pi - 2)),
        (med_rv_test, 3, math.pi / (6 - 4 * 3**0.5 + math.pi)),
    ],
)
def test_subsampling_is_the_mean_over_every_starting_second(test, width, scale):
    path, pick = brownian(0), min if width == 2 else np.median
    kept = []
    for start in range(60):
        sizes = np.abs(np.diff(path[start::60]))
        kept += [pick(sizes[n : n + width]) ** 2 for n in range(len(sizes) - width + 1)]
    assert test(path, 60).variance == pytest.approx(scale * np.mean(kept) * 390)


def test_a_stale_or_short_day_gives_no_verdict():
    assert set(comparison_tests(SECONDS, np.ones(23_400)).values()) == {None}
    assert set(comparison_tests(SECONDS[:5], np.arange(1.0, 6)).values()) == {None}
