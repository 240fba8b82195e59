import pytest

from aftershock.errors import InputError
from aftershock.times import DAY, SECOND, parse_time
from tests.support.markets import (
    START_NS,
    at,
    jumps,
    merged,
    run,
    seconds_in,
    shift,
    status,
    trade,
    walk,
    without,
)


def mistimed(events, index, by_s, count=1):
    wrong = [event | {"ts": event["ts"] + by_s * SECOND} for event in events[index : index + count]]
    return events[:index] + wrong + events[index + count :]


@pytest.mark.parametrize("halt_s", [90, 300, 17 * 3_600])
def test_a_halt_or_a_night_is_not_a_jump(halt_s):
    resumed = shift(walk(start_ns=at(600 + halt_s)), 0, 5.0)
    assert jumps(walk() + resumed) == []


def test_a_jump_soon_after_a_halt_is_found():
    (alert,) = jumps(shift(without(walk(), 200, 500), 530, 0.6))
    assert seconds_in(alert.ts) == 530


def test_midnight_is_no_gap_round_the_clock():
    start_ns = parse_time("2024-03-05T23:55:00Z")
    (alert,) = jumps(shift(walk(start_ns=start_ns), 300, 0.6, start_ns))
    assert alert.ts == "2024-03-06T00:00:00.000000Z"


@pytest.mark.parametrize(
    ("calendar", "start", "seconds_outside"),
    [
        ("XNYS", "2024-03-08T14:25:00Z", 300),  # opens at 14:30 UTC in winter
        ("XNYS", "2024-03-11T13:25:00Z", 300),  # and at 13:30 once DST begins
        ("XNYS", "2024-03-11T14:25:00Z", 0),
        ("XNYS", "2024-07-04T15:00:00Z", 600),  # a holiday
        ("XNYS", "2024-11-29T17:58:00Z", 480),  # an early close
        ("XHKG", "2024-03-05T03:59:00Z", 540),  # the lunch break
        ("XNYS", "1999-03-05T15:00:00Z", 0),
    ],
)
def test_calendars(calendar, start, seconds_outside):
    events = walk(feed="trades", every_s=1, start_ns=parse_time(start))
    assert status(events, calendar=calendar).cleaned["outside_session"] == seconds_outside


def test_an_unknown_calendar_fails_at_the_start():
    with pytest.raises(InputError, match="unknown calendar 'NOPE'"):
        run([], symbols={"LATER": {"calendar": "NOPE"}})


def test_late_events_are_counted_and_slightly_late_ones_used():
    events = mistimed(mistimed(walk(), 2_000, -30), 3_000, -1)
    assert status(events).cleaned["late"] == 1


@pytest.mark.parametrize("index", [0, 1, 1_000])
@pytest.mark.parametrize("by_s", [3_600, 300 * 86_400])
def test_one_far_future_tick_costs_only_itself(index, by_s):
    events = mistimed(shift(walk(), 400, 0.6), index, by_s)
    assert len(jumps(events)) == 1
    assert {rule: n for rule, n in status(events).cleaned.items() if n} == {"future_time": 1}


@pytest.mark.parametrize(("by_s", "count"), [(40, 1), (300 * 86_400, 2), (3_600, 10)])
def test_a_clock_that_was_misled_comes_back(by_s, count):
    events = mistimed(shift(walk(), 280, 0.6), 2_000, by_s, count)
    assert [seconds_in(alert.ts) for alert in jumps(events)] == [280]
    assert status(events).cleaned["late"] == count + 2


def jump_then_silence():
    return [*walk(400, feed="trades"), trade(400, 101.0), trade(400.1, 101.01)]


def test_a_quiet_symbol_advances_on_the_streams_clock():
    assert jumps(jump_then_silence()) == []
    (alert,) = jumps(merged(jump_then_silence(), walk(401.1, symbol="OTHER")))
    assert seconds_in(alert.detected_ts) == 400.5


def test_a_symbol_with_a_wrong_date_does_not_stall_the_streams_clock():
    ahead = walk(5, symbol="AHEAD", start_ns=START_NS + 200 * DAY)
    assert len(jumps(ahead + merged(jump_then_silence(), walk(402, symbol="OTHER")))) == 1


def test_symbols_sent_one_after_another_are_not_late():
    first, second = (shift(walk(symbol=symbol), 400, 0.6) for symbol in "AB")
    assert jumps(first + second) == jumps(merged(first, second)) != []
