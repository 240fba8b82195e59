import pytest

from tests.support.markets import merged, run, seconds_in, shift, trade, walk
from tests.support.real import latest


def found(*streams):
    return [a for a in latest(run(merged(*streams))[0]) if a.kind == "off_market_trade"]


@pytest.mark.parametrize(("feed", "rule"), [("both", "outside_quotes"), ("trades", "bad_print")])
def test_a_print_far_from_the_market(feed, rule):
    (alert,) = found(walk(feed=feed), [trade(400.1, 90.0, size=7)])
    assert (alert.severity, alert.evidence["rule"], alert.evidence["size"]) == ("critical", rule, 7)
    assert alert.evidence["size_bp"] == pytest.approx(1_000, abs=50)
    assert seconds_in(alert.ts) == 400.1 < seconds_in(alert.detected_ts) < 410


def test_prints_in_quick_succession_share_an_alert():
    prints = [trade(400.1 + 20 * n, price) for n, price in enumerate((97.0, 80.0, 96.0))]
    (alert,) = found(walk(900), prints)
    assert (alert.evidence["trades"], alert.evidence["price"]) == (3, 80)


@pytest.mark.parametrize(
    ("change", "odd"),
    [
        (0, trade(400.1, 99.5)),
        (0, trade(400.1, 90.0, conditions="W")),
        (-10, trade(399.9, 90.0)),
        (-10, trade(410.1, 100.0)),
    ],
    ids=["near", "average price", "ahead of the quotes", "reported late"],
)
def test_what_is_not_off_the_market(change, odd):
    assert found(shift(walk(), 400, change), [odd]) == []
