import pytest

from tests.support.markets import PRICES, at, merged, news, quote, run, status, walk
from tests.support.real import latest

NIGHT_S = 64_800


def two_days(ratio, pause_s=NIGHT_S, feed="both"):
    before = walk(feed=feed)
    after = walk(seed=1, feed=feed, start_ns=at(600 + pause_s))
    return before, [e | {n: round(e[n] * ratio, 4) for n in PRICES if n in e} for e in after]


def adjustment(ratio, second=600 + NIGHT_S):
    return {"type": "adjustment", "symbol": "XYZ", "ts": at(second), "ratio": ratio}


def told(*parts):
    return latest(run([event for part in parts for event in part])[0])


@pytest.mark.parametrize("feed", ["quotes", "trades"])
@pytest.mark.parametrize("pause_s", [600, NIGHT_S])
def test_a_reopening_is_told_with_its_second_price(feed, pause_s):
    before, after = two_days(0.7, pause_s, feed)
    assert told(before, after[:1]) == []
    (alert,) = told(before, after[:2])
    assert [alert] == told(before, after)
    assert (alert.kind, alert.severity, alert.evidence["looks_like"]) == ("gap", "critical", None)
    assert alert.evidence["silence_s"] == pytest.approx(pause_s, abs=1)
    assert alert.summary.startswith("XYZ gapped down 30% across ")


def test_an_ordinary_night_and_a_bad_first_print_are_no_gap():
    before, after = two_days(1.005, feed="trades")
    assert told(before, after) == []
    found = told(before, [after[0] | {"price": 60.0}], after[1:])
    assert [alert.kind for alert in found] == ["off_market_trade"]


def test_a_gap_that_wide_quotes_show_in_steps_is_one_alert():
    before, after = two_days(0.8, feed="quotes")
    early = [quote(50_000 + 60 * s, 70.0, 92.0 - s) for s in range(8)]
    (alert,) = told(before, early, after)
    assert (alert.kind, round(alert.evidence["size_bp"], -2)) == ("gap", 2_000)


@pytest.mark.parametrize(
    ("ratio", "name"),
    [(0.1, "10-for-1 split"), (0.66, "3-for-2 split"), (8.1, "1-for-8 reverse split")],
)
def test_without_an_adjustment_it_says_what_the_ratio_looks_like(ratio, name):
    (alert,) = told(*two_days(ratio))
    assert (alert.evidence["looks_like"], name in alert.summary) == (name, True)
    assert told(*two_days(ratio, 600))[0].evidence["looks_like"] is None


@pytest.mark.parametrize("ratio", [0.1, 10])
@pytest.mark.parametrize("sent_at", ["start", "close", "first price", "twice"])
def test_an_adjustment_explains_it_away(ratio, sent_at):
    before, after = two_days(ratio, feed="quotes")
    events = before + after
    rows = {"start": [0], "close": [len(before)], "first price": [len(before) + 1]}
    for row in rows.get(sent_at, [len(before) + 9, len(before)]):
        events.insert(row, adjustment(ratio))
    assert told(events) == []
    assert status(events).usual_spread == pytest.approx(0.02 * ratio, rel=0.05)


def test_a_roll_in_mid_session():
    before, after = two_days(1.03, pause_s=0)
    assert told(before, after) != []
    assert told(before, [adjustment(1.03, 600)], after) == []


def test_what_an_adjustment_leaves_unexplained_is_still_a_gap():
    before, after = two_days(0.4)
    (alert,) = told(before, [adjustment(0.5)], after)
    assert (round(alert.evidence["size_bp"], -2), alert.evidence["adjustment_ratio"]) == (
        2_000,
        0.5,
    )


@pytest.mark.parametrize("dated_s", [0, 300])
def test_a_late_adjustment_revises_the_alert_and_is_not_applied_again(dated_s):
    before, after = two_days(0.5)
    (alert,) = told(before, after[:50], [adjustment(0.5, 600 + NIGHT_S + dated_s)], after[50:])
    assert (alert.revision, alert.severity) == (1, "critical")
    assert "explained since by an adjustment of 0.5" in alert.summary


def test_an_adjustment_that_cannot_be_kept_is_not_dropped_in_silence():
    (alert,) = told(walk(), [adjustment(0.99, 86_400 * day) for day in range(1, 10)])
    assert alert.evidence["problem"] == "too_many_adjustments"


def test_the_nights_news_goes_with_it():
    (alert,) = told(merged(*two_days(0.8), [news(9_000, sentiment=-1, headline="Loss")]))
    assert alert.summary.endswith('news (-1.00): "Loss"')


def test_a_split_that_shows_before_its_time_is_applied_then_and_only_then():
    before, after = two_days(0.5)
    split = adjustment(0.5, 900 + NIGHT_S)
    assert told(before, [split], after[:99], [split], after[99:]) == []


def test_tomorrows_split_does_not_explain_todays_halt():
    before, halted = two_days(0.52, 600)
    tomorrow = two_days(0.26)[1]
    (alert,) = told(before, halted, [adjustment(0.5)], tomorrow)
    assert (alert.revision, alert.evidence["silence_s"] < 700) == (0, True)


def test_routine_stories_do_not_push_out_the_one_that_matters():
    routine = [news(10_000 + 900 * number, "*", headline="Routine") for number in range(40)]
    strong = news(9_000, "*", sentiment=-1, headline="Loss")
    (alert,) = told(merged(*two_days(0.8), [strong], routine))
    assert alert.summary.endswith('"Loss"')
