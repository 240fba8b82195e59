"""A symbol whose ticks mostly set no price says so, whatever the reason."""

import numpy as np
import pytest

from aftershock.engine.engine import Engine
from aftershock.engine.state.checkpoints import Checkpoint
from aftershock.model.times import DAY, SECOND, parse_time
from aftershock.settings import Settings
from tests.support.markets import at, jumps, raised, run, shift, status, to_batch, walk

SPOILED = {
    "late": lambda e: e | {"ts": e["ts"] - DAY},
    "trade_condition": lambda e: e | {"type": "trade", "price": 100, "conditions": "I"},
    "one_sided": lambda e: e | {"type": "quote", "bid": 0, "ask": 100},
}


def spoiled(events, spoil, first_s, last_s):
    return [spoil(e) if at(first_s) <= e["ts"] < at(last_s) else e for e in events]


@pytest.mark.parametrize("reason", SPOILED)
def test_the_alert_names_the_reason_and_ends_when_prices_are_back(reason):
    events = spoiled(walk(), SPOILED[reason], 200, 400)
    found = status(events[: 8 * 320])
    assert (found.status, found.unpriced_reason) == ("unpriced", reason)
    first, last = (alert for alert in run(events)[0] if alert.kind == "data_quality")
    assert (first.symbol, first.evidence["reason"], first.evidence["end_ts"]) == (
        "XYZ",
        reason,
        None,
    )
    assert (last.id, last.revision, bool(last.evidence["end_ts"])) == (first.id, 1, True)
    assert (status(events).status, status(events).unpriced_reason) == ("watching", None)


def test_a_restart_neither_repeats_the_alert_nor_forgets_to_end_it():
    events = spoiled(walk(), SPOILED["late"], 200, 400)
    before, engine = run(events[: 8 * 350])
    stored = engine.checkpoint()
    engine = Engine(Settings(), Checkpoint(stored.stream, stored.symbols))
    assert before + engine.process(to_batch(events[8 * 350 :])) == run(events)[0] != []


@pytest.mark.parametrize("every_s", [0.25, 5])
def test_a_feed_of_mostly_odd_lots_is_sound(every_s):
    trades, rng = walk(2_000 * every_s, feed="trades", every_s=every_s), np.random.default_rng(0)
    events = [each | {"conditions": "I" * (rng.random() < 0.7)} for each in trades]
    assert raised(run(events)[0], "data_quality") == []


def test_a_clock_that_is_steadily_ahead_is_sound():
    batch = to_batch(walk(3_000, every_s=2.5))
    batch = batch[np.random.default_rng(0).random(len(batch)) < 0.4]
    sent_ns = (batch.columns.ts_ns // (15 * SECOND) + 1) * 15 * SECOND
    batch.columns.received_ns[:] = sent_ns - 20 * SECOND
    assert raised(Engine(Settings()).process(batch), "data_quality") == []


def test_local_time_that_is_labelled_utc_is_not_taken_for_extended_hours():
    batch = to_batch(walk(120, start_ns=parse_time("2024-03-05T10:00:00Z")))
    batch.columns.received_ns[:] = batch.columns.ts_ns + 5 * 3_600 * SECOND
    (alert,) = Engine(Settings(calendar="XNYS")).process(batch)
    assert alert.evidence["reason"] == "outside_session"


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2024-03-05T10:00:00Z", "out of session"),  # before the open
        ("2024-03-05T23:00:00Z", "out of session"),  # after the close
        ("2024-03-05T03:00:00Z", "unpriced"),
        ("2024-03-09T15:00:00Z", "unpriced"),  # a Saturday
    ],
)
def test_only_ticks_far_outside_the_sessions_are_a_fault(start, expected):
    events = walk(200, start_ns=parse_time(start))
    assert status(events, calendar="XNYS").status == expected
    assert len(raised(run(events, calendar="XNYS")[0], "data_quality")) == (expected == "unpriced")


@pytest.mark.parametrize("side", ["bid", "ask"])
def test_trades_set_the_price_while_the_book_has_one_side(side):
    events = [
        e | {side: 0} if side in e and e["ts"] > at(200) else e for e in shift(walk(), 400, 0.6)
    ]
    (alert,) = jumps(events)
    assert (alert.evidence["price_source"], alert.evidence["direction"]) == ("trades", "up")
    assert (status(events).status, status(events).cleaned["one_sided"]) == ("watching", 1_599)
