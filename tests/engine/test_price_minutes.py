"""Each minute's low and high, and the last price before a gap."""

from itertools import groupby

import numpy as np
import pytest

from aftershock.engine.engine import Engine
from aftershock.engine.history.price_minutes import MINUTE_NS
from aftershock.engine.state.checkpoints import Checkpoint
from aftershock.model.times import SECOND
from aftershock.settings import Settings
from tests.support.markets import (
    at,
    dirty_market,
    in_pieces,
    merged,
    quote,
    run,
    shift,
    to_batch,
    trade,
    walk,
    without,
)


def as_stored(points):
    """A later point replaces an earlier one, as in the store."""
    return {(point.symbol, point.ts_ns): point for point in points}


def minutes(events):
    return list(as_stored(run(events)[1].checkpoint().records.minutes.prices()).values())


def traded_twice(seed, seconds=1_200):
    """Every second has a new price, which a second trade confirms. One second is 6.7% down."""
    rng = np.random.default_rng(seed)
    prices = 100 + np.cumsum(rng.choice([-0.02, -0.01, 0.01, 0.02], seconds))
    prices[rng.integers(300, seconds - 120)] *= 1 - 0.067
    return [
        trade(s + half, round(p, 2)) for s, p in enumerate(prices.tolist()) for half in (0, 0.5)
    ]


@pytest.mark.parametrize("seed", range(5))
def test_they_are_the_least_and_the_greatest_price_of_the_minute(seed):
    events = traded_twice(seed)
    found = {point.ts_ns // MINUTE_NS: point for point in minutes(events)}
    # A minute begins with the five-second bar that ends on the minute.
    by_minute = groupby(events, lambda event: (event["ts"] + 5 * SECOND) // MINUTE_NS)
    warm_and_finished = [(minute, list(ticks)) for minute, ticks in by_minute][3:-2]
    for minute, ticks in warm_and_finished:
        point, price_at = found[minute], {tick["ts"]: tick["price"] for tick in ticks}
        assert (point.low, point.high) == (min(price_at.values()), max(price_at.values()))
        # The first bar's price is dated at the bar's end.
        price_at_end = {point.ts_ns: point.price}
        for price, ts_ns in ((point.low, point.low_ns), (point.high, point.high_ns)):
            assert price in (price_at.get(ts_ns), price_at_end.get(ts_ns))
        assert point.before_gap is None


def test_a_bad_print_and_a_blown_out_spread_are_no_low():
    for feed, fault in (("trades", trade(400.1, 50.0)), ("quotes", quote(400.1, 50.0, 100.5))):
        lows = [point.low for point in minutes(merged(walk(feed=feed), [fault])) if point.low]
        assert len(lows) > 5
        assert min(lows) > 99


def test_only_the_minute_before_a_halt_and_the_last_have_a_last_price():
    events = shift(without(walk(1_500, feed="quotes"), 630, 1_230), 1_000, -5)
    halted, last = [point for point in minutes(events) if point.before_gap]
    assert (halted.ts_ns, halted.before_gap_ns, last.ts_ns) == (at(600), at(630), at(1_440))
    before = events[630 * 4 - 1]
    assert halted.before_gap == pytest.approx((before["bid"] + before["ask"]) / 2)
    assert halted.low > 99


def test_a_thin_symbols_usual_pauses_are_no_gaps():
    points = minutes(walk(60_000, feed="trades", every_s=600))
    assert len(points) > 50
    assert [point for point in points[20:] if point.before_gap] == points[-1:]


def test_a_crash_just_before_a_halt_is_stored_without_waiting_for_trading_to_resume():
    last = minutes(shift(walk(633, feed="quotes"), 631, -6.7))[-1]
    assert last.low == last.before_gap == pytest.approx(93.3, abs=0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_batch_sizes_and_restarts_change_no_minute(seed):
    rng, events = np.random.default_rng(seed), dirty_market(seed)
    engine, symbols, points = Engine(Settings()), {}, []
    for piece in in_pieces(to_batch(events), rng, largest=200):
        engine.process(piece)
        changed = engine.checkpoint()
        points += changed.records.minutes.prices()
        symbols |= changed.symbols
        engine = Engine(Settings(), Checkpoint(changed.stream, symbols))
    assert as_stored(points) == as_stored(minutes(events)) != {}
