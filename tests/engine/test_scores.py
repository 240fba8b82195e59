"""What a score is measured against."""

import numpy as np
import pytest

from aftershock.engine.engine import Engine
from aftershock.model.events import Batch, EventType
from aftershock.model.times import DAY, SECOND
from aftershock.settings import Settings
from tests.support.detector_markets import markets
from tests.support.markets import START_NS
from tests.support.real import alerts_of


def day_prices(seed, volatility=1.0, seconds=23_400):
    """One every five seconds, each given twice so that it is firm."""
    returns = np.random.default_rng(seed).standard_t(5, seconds // 5) * 1e-4 * volatility
    return 100 * np.exp(np.cumsum(returns))


def ordinary_after(days):
    engine = Engine(Settings())
    for number, prices in enumerate(days):
        ts_ns = START_NS + number * DAY + np.arange(2 * len(prices)) * 5 * SECOND // 2
        engine.process(Batch.of(["XYZ"], ts_ns=ts_ns, price=np.repeat(prices, 2)))
    return engine.statuses()["XYZ"].ordinary


def largest_in_a_minute(prices):
    return 1e4 * max(np.abs(prices[lag:] / prices[:-lag] - 1).max() for lag in range(1, 13))


def test_it_is_the_median_of_the_last_ten_days_largest():
    days = [day_prices(seed, 3 if seed < 4 else 1) for seed in range(15)]
    plain = sorted(map(largest_in_a_minute, days[4:-1]))
    found = ordinary_after(days)
    assert found.days == 10
    assert 0.97 * plain[4] <= found.minute_bp <= 1.03 * plain[5]


@pytest.mark.parametrize("calm_days", [1, 2, 5])
def test_one_wild_day_does_not_deafen_the_next(calm_days):
    calm, morning = [day_prices(seed) for seed in range(calm_days)], day_prices(9, seconds=600)
    usual, after = (ordinary_after([*calm, day_prices(8, wild), morning]) for wild in (1, 8))
    assert after.minute_bp < 1.6 * usual.minute_bp


def test_a_wild_first_day_fades_as_the_second_stays_calm():
    usual, after = (
        ordinary_after([day_prices(8, wild), day_prices(9, seconds=10_800)]) for wild in (1, 8)
    )
    assert after.minute_bp < 3 * usual.minute_bp


def test_short_days_are_not_ordinary_days():
    days = [
        day_prices(seed, seconds=seconds)
        for seed, seconds in enumerate((3_600, 23_400, 23_400, 9_000, 600))
    ]
    assert ordinary_after(days).days == 2


def test_a_price_that_never_moves_is_measured_in_ticks():
    days = [np.tile([100.0, 100.01, 100.02, 100.01], 1_170)] * 4
    assert ordinary_after(days).hour_bp == pytest.approx(3, abs=0.1)


def test_severity_follows_the_score_and_no_revision_lowers_either():
    last = {}
    for alert in (a for market in markets() for a in alerts_of(market) if a.kind != "data_quality"):
        expected = "info" if alert.score < 2.5 else "warning" if alert.score < 5 else "critical"
        assert (alert.severity, alert.warned_ts is None) == (expected, expected == "info")
        before, last[alert.id] = last.get(alert.id, alert), alert
        assert alert.score >= before.score
        assert before.warned_ts in (None, alert.warned_ts)
    assert {alert.severity for alert in last.values()} == {"info", "warning", "critical"}


def test_a_price_that_stands_still_and_then_skips_many_spreads_is_not_always_jumping():
    rng, seconds = np.random.default_rng(0), 43_200
    skips = rng.laplace(0, 6, seconds) * (rng.random(seconds) < 0.06)
    bid = np.round(90_000 + np.cumsum(skips), 1)
    ts_ns = START_NS + np.arange(seconds) * SECOND // 2
    batch = Batch.of(["XYZ"], type=EventType.QUOTE, ts_ns=ts_ns, bid=bid, ask=bid + 0.1)
    assert len({alert.id for alert in alerts_of(batch)}) <= 3
    batch.columns.bid[40_000:] += 900
    batch.columns.ask[40_000:] += 900
    assert "jump" in {alert.kind for alert in alerts_of(batch) if alert.severity == "critical"}
