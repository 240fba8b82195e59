import pytest

from tests.support.markets import (
    jumps,
    last_before,
    merged,
    moved,
    quote,
    raised,
    run,
    seconds_in,
    shift,
    status,
    trade,
    walk,
)


def cleaned(events, **settings):
    alerts, engine = run(events, **settings)
    assert raised(alerts) == []
    return {rule: count for rule, count in engine.cleaned().items() if count}


@pytest.mark.parametrize(
    ("feed", "rule"), [("trades", "bad_print"), ("quotes", "bad_print"), ("both", "outside_quotes")]
)
@pytest.mark.parametrize("every_s", [0.25, 6])
def test_one_bad_print_is_not_a_jump(feed, rule, every_s):
    events = walk(feed=feed, every_s=every_s)
    bad = moved(last_before(events, 400), 5) | {"ts": last_before(events, 400)["ts"] + 10**8}
    assert cleaned(merged(events, [bad], walk(symbol="OTHER"))) == {rule: 1}


def test_one_deal_reported_in_pieces_is_one_bad_print():
    pieces = [trade(400.1 + ms / 1_000, 103.0) for ms in (0, 0, 1, 5)]
    assert cleaned(merged(walk(feed="trades", every_s=2), pieces)) == {"bad_print": 1}


def test_prints_that_are_gone_before_the_price_settles_are_not_a_jump():
    flicker = [trade(400.01, 103.0), trade(400.05, 103.01), trade(400.1, 103.0)]
    assert cleaned(merged(walk(feed="trades"), flicker)) == {}


def test_a_bad_first_print_after_a_gap_is_not_the_start_of_a_jump():
    events = walk(1_500, feed="trades", every_s=12)
    resumed = [trade(2_000, 150.0), *(trade(2_012 + 12 * step, 100.0) for step in range(5))]
    assert cleaned(events + resumed) == {}
    assert status(events).status == "watching"


def test_excluded_conditions_set_no_price():
    average_price = [trade(400.1 + second, 103.0, conditions=["@", "W"]) for second in range(20)]
    assert cleaned(merged(walk(feed="trades", every_s=30), average_price)) == {
        "trade_condition": 20
    }
    assert status(merged(walk(400, feed="trades", every_s=30), average_price)).price < 101


def test_a_stub_quote_is_set_aside():
    assert cleaned(merged(walk(feed="quotes"), [quote(400.1, 0.01, 100.0)])) == {"wide_spread": 1}


def test_pulling_one_side_of_the_book_is_not_a_jump():
    events = walk(feed="quotes")
    events[1_600:1_700] = [
        event | {"bid": round(event["bid"] - 0.9, 2)} for event in events[1_600:1_700]
    ]
    assert cleaned(events) == {}


def test_a_spread_that_stays_wide_is_believed():
    wide = [quote(600 + second, 98.0, 102.0) for second in range(30)]
    assert status(walk(feed="quotes") + wide).bid == 98.0


def test_trades_take_over_from_a_quote_that_has_gone_stale():
    quotes_stop = merged(walk(400, feed="quotes"), walk(feed="trades"))
    (alert,) = jumps(shift(quotes_stop, 402, 0.8))
    assert seconds_in(alert.ts) == pytest.approx(402, abs=0.5)


@pytest.mark.parametrize("tick", [0.01, 0.25, 1e-5, 1 / 32, 5.0])
def test_the_tick_size_is_inferred_despite_prints_between_ticks(tick):
    events = walk(feed="trades")
    for index, event in enumerate(events):
        event["price"] = (round(event["price"] * 100) + 0.37 * (index % 9 == 0)) * tick
    assert status(events).tick_size == tick


def test_a_configured_tick_size_wins():
    assert status(walk(), symbols={"XYZ": {"tick_size": 0.005}}).tick_size == 0.005


def test_the_threshold_is_the_spread_plus_one_tick():
    assert status(walk()).sampling_threshold == 0.03


def test_a_pegged_price_is_not_taken_to_move_in_steps_of_its_peg():
    events = [trade(s, (1.0, 1.0001, 1.0, 0.9999)[s % 4]) for s in range(300)]
    assert status(events).tick_size == 0.0001
    assert run([*events, trade(300, 0.97), trade(301, 0.97)])[0][0].severity == "critical"
