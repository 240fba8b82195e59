import numpy as np
import pytest
from statsmodels.sandbox.stats.runs import runstest_1samp

from aftershock.stats.runs import runs_statistic


def test_against_statsmodels():
    marked = np.random.default_rng(0).random(300) < 0.2
    expected, _ = runstest_1samp(marked.astype(int), cutoff=0.5, correction=False)
    assert runs_statistic(marked) == pytest.approx(expected)


def test_size_and_power():
    days = np.random.default_rng(1).random((2_000, 500)) < 0.1
    assert np.mean([runs_statistic(each) < -1.645 for each in days]) == pytest.approx(
        0.05, abs=0.02
    )
    assert np.mean([runs_statistic(np.repeat(each[:250], 2)) < -1.645 for each in days]) > 0.99
