import pytest

from aftershock.engine.evidence.movers import ComovementRule, Mover, Movers
from aftershock.model.times import SECOND
from tests.support.markets import at, merged, moved, news, run, shift, walk


def revisions(events, symbol="XYZ"):
    alerts = [alert for alert in run(events)[0] if (alert.kind, alert.symbol) == ("jump", symbol)]
    return [alert for alert in alerts if alert.id == alerts[0].id]


def test_a_liquidity_shock_is_measured_against_the_day():
    events = walk(3_700, every_s=1)
    for event in (event for event in events if at(3_540) <= event["ts"] < at(3_600)):
        if event["type"] == "trade":
            event["size"] = 500
        else:
            event.update(
                bid=moved(event, -0.02)["bid"], ask=moved(event, 0.02)["ask"], bid_size=400
            )
    alert = revisions(shift(events, 3_600, -0.6))[0]
    # The day so far includes the minute itself.
    expected = [factor / (1 + (factor - 1) / 60) - 1 for factor in (5, 2, 3)]
    assert [alert.evidence[name] for name in ("dv", "do", "ds")] == pytest.approx(
        expected, rel=0.05
    )
    assert alert.summary.endswith(
        "; spread 2.9×, volume 4.6× and imbalance 2× usual in the minute before"
    )


def test_what_the_feed_lacks_is_null():
    evidence = revisions(shift(walk(feed="trades"), 400, 0.6))[0].evidence
    assert (evidence["do"], evidence["ds"]) == (None, None)
    assert evidence["dv"] == pytest.approx(0, abs=0.02)


def test_news_before_is_in_the_alert_and_news_after_is_a_revision():
    stories = [news(s, sentiment=s / 2_000, headline=f"at {s}") for s in (100, 900, 1_200, 1_400)]
    found = revisions(merged(shift(walk(1_500), 1_000, 0.6), stories))
    headlines = [[story["headline"] for story in alert.evidence["news"]] for alert in found]
    assert headlines == [["at 900"], ["at 900"], ["at 900", "at 1200"]]
    assert [alert.revision for alert in found] == [0, 1, 2]
    assert found[0].evidence["ads"] == 0.5
    assert found[-1].summary.endswith('news (+0.60): "at 1200"')


@pytest.mark.parametrize(("given_back", "is_reversed"), [(0.0, False), (0.9, True)])
def test_whether_the_move_reversed(given_back, is_reversed):
    first, last = revisions(shift(shift(walk(), 400, 1.0), 420, -given_back))
    assert (first.evidence["reversed"], last.evidence["reversed"]) == (None, is_reversed)
    assert last.evidence["retraced"] == pytest.approx(given_back, abs=0.2)


def test_which_symbols_moved_with_it():
    seconds = {"XYZ": 400, "WITH": 401, "LATER": 420}
    events = merged(*(shift(walk(symbol=s, seed=t), t, -0.6) for s, t in seconds.items()))
    (mover,) = revisions(events)[-1].evidence["moved_with"]
    assert (mover["symbol"], round(mover["change_bp"], -1)) == ("WITH", -60)
    assert revisions(events, "LATER")[-1].evidence["moved_with"] == []


def test_no_news_is_claimed_only_where_there_is_a_source_of_it():
    events = shift(walk(1_500), 1_400, 0.6)
    assert "news" not in revisions(events)[-1].summary
    for symbol in ("XYZ", "*"):
        assert revisions(merged(events, [news(10, symbol)]))[-1].summary.endswith("; no news")


def test_news_of_the_whole_market_reaches_every_symbol_before_or_after():
    stories = [news(s, "*", sentiment=0.5, headline=f"at {s}") for s in (300, 420)]
    events = merged(*(shift(walk(symbol=name), 400, 0.6) for name in ("XYZ", "ABC")), stories)
    for symbol in ("XYZ", "ABC"):
        first, *_, last = (alert.evidence for alert in revisions(events, symbol))
        assert (len(first["news"]), first["ads"], len(last["news"])) == (1, 0.5, 2)
    assert set(run(events)[1].statuses()) == {"XYZ", "ABC"}


def test_the_volume_of_the_move_itself_is_told():
    events = [e | {"size": 1_200} if at(400) <= e["ts"] < at(460) else e for e in walk()]
    last = revisions(shift(events, 400, 0.6))[-1]
    assert last.evidence["volume_ratio"] == pytest.approx(12, rel=0.05)
    assert "on 12× the usual volume" in last.summary


def test_who_moved_with_it_is_remembered_through_any_number_of_later_moves():
    movers, together = Movers(), ComovementRule(2 * SECOND, frozenset({"jump", "move"}))
    movers.add(Mover("XYZ", at(0), "jump", 50, at(0)))
    movers.add(Mover("WITH", at(1), "move", 20, at(1)))
    for number in range(30_000):
        ts_ns = at(10 + number / 10)
        movers.add(Mover(f"S{number}", ts_ns, "move" if number % 100 else "burst", 9, ts_ns))
    assert [mover["symbol"] for mover in movers.around(together, "XYZ", at(0))] == ["WITH"]
    assert len(movers.recent) < 10_000
