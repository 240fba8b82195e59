import numpy as np
import pytest

from aftershock.stats.levels import critical_value, family_p_value


def test_the_level_holds_over_a_day_of_looks():
    largest = np.abs(np.random.default_rng(0).normal(size=(20_000, 200))).max(axis=1)
    assert np.mean(largest > critical_value(0.05, 200)) == pytest.approx(0.05, abs=0.006)


@pytest.mark.parametrize("alpha", [0.3, 0.01, 1e-12])
def test_the_p_value_inverts_the_critical_value(alpha):
    assert family_p_value(critical_value(alpha, 700), 700) == pytest.approx(alpha, rel=1e-6, abs=0)
