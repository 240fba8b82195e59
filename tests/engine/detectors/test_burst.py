import numpy as np
import pytest

from aftershock.model.times import parse_time
from tests.support.markets import at, merged, news, raised, run, seconds_in, shift, status, walk


def bursts(events, **settings):
    return [alert for alert in run(events, **settings)[0] if alert.kind == "burst"]


def market(*episodes, **options):
    return walk(5_400, every_s=1, feed="quotes", bursts=episodes, **options)


@pytest.mark.parametrize("seed", range(6))
def test_one_alert_an_episode_with_its_start_end_and_ratio(seed):
    first, *_, last = found = bursts(market((3_600, 4_200, 4), seed=seed))
    assert len({alert.id for alert in found}) == 1
    assert (first.id, first.evidence["end_ts"], first.p_value) == (last.id, None, None)
    assert 0 < seconds_in(first.detected_ts) - 3_600 <= 120
    assert seconds_in(first.ts) == pytest.approx(3_600, abs=45)
    assert seconds_in(last.evidence["end_ts"]) == pytest.approx(4_200, abs=60)
    assert last.evidence["volatility_ratio"] == pytest.approx(4.3, abs=1.2)


def test_a_lasting_burst_is_kept_up_to_date_at_a_bounded_rate():
    *so_far, last = bursts(market((3_000, 4_800, 4)))
    told_s = [seconds_in(alert.evidence["as_of_ts"]) for alert in so_far]
    assert told_s[-1] > 4_800
    assert 60 <= min(np.diff(told_s)) < max(np.diff(told_s)) <= 300
    assert len(so_far) <= 12
    assert so_far[-1].evidence["duration_s"] == pytest.approx(1_800, abs=90)
    assert last.evidence["as_of_ts"] is None


def test_the_symbol_shows_that_it_is_in_a_burst():
    events = market((3_600, 4_200, 4))
    assert [status(events[:count]).in_burst for count in (3_500, 4_000, 5_400)] == [
        False,
        True,
        False,
    ]


def test_a_jump_is_no_burst():
    assert bursts(shift(market(), 3_600, 2.0)) == []


def test_a_one_way_run_is_told_from_churn():
    falling = market()
    for second in range(3_600, 3_800, 2):
        falling = shift(falling, second, -0.04)
    last = bursts(falling)[-1]
    assert (last.evidence["drift"], last.evidence["reversed"]) == ("down", False)
    assert "ending down" in last.summary
    churned = [bursts(market((3_600, 4_200, 4), seed=seed))[-1] for seed in range(10)]
    assert sum(alert.evidence["drift"] is None for alert in churned) >= 8


def test_news_and_company():
    story = news(3_590, sentiment=-0.5, headline="Minutes\nout")
    other = market((3_620, 4_000, 4), symbol="OTHER", seed=1)
    last = [
        a for a in bursts(merged(market((3_600, 4_200, 4)), other, [story])) if a.symbol == "XYZ"
    ][-1]
    assert 'news (-0.50): "Minutes out"' in last.summary
    assert last.summary.endswith("moved with OTHER")


def test_a_burst_over_midnight_is_one_episode():
    events = market((3_400, 4_200, 4), start_ns=parse_time("2024-03-05T23:00:00Z"))
    assert len(raised(bursts(events), "burst")) == 1


@pytest.mark.parametrize("calendar", ["24/7", "XNYS"])
def test_an_ordinary_close_is_learnt_and_a_one_off_is_not(calendar):
    """Every day ends four times as volatile. The second and fifth also have a burst at one time."""
    events, first_ns = [], parse_time("2024-03-04T19:00:00Z")
    for day in range(5):
        episodes = [(6_600, 7_200, 4), *[(3_600, 3_900, 4)] * (day in (1, 4))]
        start_ns = at(day * 86_400, first_ns)
        events += walk(
            7_200, seed=day, every_s=1, feed="quotes", bursts=episodes, start_ns=start_ns
        )
    found = raised(bursts(events, calendar=calendar), "burst")
    hours = [(parse_time(alert.ts) - first_ns) / 3_600e9 for alert in found]
    np.testing.assert_allclose(hours, [1.83, 25, 97], atol=0.03)
