import numpy as np
import pytest

from aftershock.analysis.jumps import JumpOptions, analyse_days
from aftershock.engine.settings import SymbolSettings
from aftershock.model.times import parse_time
from tests.support.markets import at, merged, news, raised, run, shift, to_batch, walk

CLOSE_S = 6 * 3_600  # 16:00 in New York, from the test markets' start


def closed(events):
    """The symbol falls quiet, and only two others trade past the close."""
    others = (walk(60, symbol=s, feed="trades", every_s=1, start_ns=at(CLOSE_S - 50)) for s in "AB")
    alerts, engine = run(merged(events, *others), calendar="XNYS")
    (summary,) = (day for day in engine.checkpoint().records.days if day.symbol == "XYZ")
    return raised(alerts, "daily_jump"), summary


def test_the_alert_comes_at_the_close_for_a_quiet_symbol():
    (alert,), summary = closed(shift(walk(7_200, every_s=1), 3_000, 0.7))
    assert alert.ts == alert.detected_ts == "2024-03-05T21:00:00.000000Z"
    assert alert.statistic == pytest.approx(summary.statistic, abs=1e-3)
    assert alert.evidence["largest_event_ts"] == "2024-03-05T15:50:00.000000Z"
    assert summary.jv_local == pytest.approx(0.49 / (0.49 + 0.008**2 * 7_200), abs=0.06)


@pytest.mark.parametrize("seed", range(4))
def test_a_calm_day_has_a_summary_and_no_alert(seed):
    alerts, summary = closed(walk(7_200, every_s=1, seed=seed))
    assert (alerts, summary.day, summary.jv_local) == ([], "2024-03-05", 0)
    assert summary.dv < summary.dv_c <= summary.rv
    assert summary.rv == pytest.approx(0.008**2 * 7_200 / 100**2, rel=0.2)


def test_the_running_day_agrees_with_the_finished_one():
    events = shift(walk(14_400, every_s=1, feed="quotes"), 3_000, 0.7)
    _, live = closed(events)
    (after,) = analyse_days("XYZ", to_batch(events), SymbolSettings(), JumpOptions())
    fields = ("dv", "dv_c", "rv", "npdv", "statistic", "local_statistic", "jv_local")
    np.testing.assert_allclose(
        *([getattr(day, f) for f in fields] for day in (live, after)), rtol=0.1
    )


def test_the_days_sentiment_counts_relevant_news_in_trading_hours():
    stories = [news(10, ESS=80, ENS=50), news(20, sentiment=-0.4), news(30, sentiment=1, REL=60)]
    events = merged(walk(every_s=1), [news(-7_200, sentiment=1), *stories])
    (after,) = analyse_days("XYZ", to_batch(events), SymbolSettings(calendar="XNYS"), JumpOptions())
    expected = {"count": 2, "ads": 0.7, "positive": 0.3, "negative": 0.4}
    assert closed(events)[1].news.model_dump() == after.news.model_dump() == expected


def test_a_lunch_break_does_not_end_the_day():
    start_ns = parse_time("2024-03-05T03:50:00Z")
    _, engine = run(walk(16_000, feed="trades", every_s=5, start_ns=start_ns), calendar="XHKG")
    assert [day.day for day in engine.checkpoint().records.days] == ["2024-03-05"]
