import numpy as np
import pytest
from scipy.signal import lfilter

from aftershock.analysis.causality import lead_and_lag, momentum, self_excitement, threshold_events
from aftershock.engine.market.event_model import BETWEEN_SYMBOLS, WITHIN_A_SYMBOL
from aftershock.engine.settings import SymbolSettings
from tests.support.markets import jumping

DAY_S = 23_400


def p_value(test, ticks):
    return test("XYZ", threshold_events("XYZ", ticks, SymbolSettings()), WITHIN_A_SYMBOL)["p_value"]


@pytest.mark.parametrize("seed", range(4))
def test_a_trend_is_momentum_and_a_busy_open_is_not(seed):
    drift = lfilter([0.3], [1, -0.9], np.random.default_rng([seed, 1]).standard_normal(DAY_S))
    assert p_value(momentum, jumping(DAY_S, dict(enumerate(drift)), seed=seed)) < 1e-6
    u_shaped = jumping(DAY_S, {}, seed=seed, volatility=1 + np.linspace(-1, 1, DAY_S) ** 4)
    assert min(p_value(test, u_shaped) for test in (momentum, self_excitement)) > 0.05


@pytest.mark.parametrize("seed", range(4))
def test_flurries_are_self_excitation(seed):
    starts = np.random.default_rng([seed, 1]).random(DAY_S) < 1 / 400
    volatility = 1 + np.minimum(lfilter([3], [1, -0.97], starts), 3)
    assert p_value(self_excitement, jumping(DAY_S, {}, seed=seed, volatility=volatility)) < 0.001


def p_values(first_seed, second_seed, every_s, offset_s):
    """Of A → B and B → A, where B ticks `offset_s` after A."""
    leader, follower = (
        jumping(DAY_S, {}, seed=s, every_s=every_s) for s in (first_seed, second_seed)
    )
    follower.columns.ts_ns[:] += round(offset_s * 1e9)
    moves = {
        name: threshold_events("XYZ", ticks, SymbolSettings())
        for name, ticks in (("A", leader), ("B", follower))
    }
    return [row["p_value"] for row in lead_and_lag(moves, BETWEEN_SYMBOLS)]


@pytest.mark.parametrize("every_s", [1, 5])
@pytest.mark.slow
def test_feeds_on_a_schedule_lead_only_if_their_prices_do(every_s):
    unrelated = [p_values(seed, seed + 100, every_s, 0.1) for seed in range(20)]
    assert np.mean(np.array(unrelated) < 0.05) <= 0.1
    for offset_s in (0.4 * every_s, every_s):
        forward, backward = p_values(0, 0, every_s, offset_s)
        assert forward < 1e-6 < 0.01 < backward
    assert min(p_values(0, 0, every_s, 0)) > 0.01
