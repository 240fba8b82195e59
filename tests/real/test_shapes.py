"""Crashes and gaps planted in real equity days, after two days of history. `-s` shows scores."""

from functools import cache

import pytest

from aftershock.engine.engine import Engine
from aftershock.model.events import EventType
from aftershock.model.times import SECOND, parse_time
from aftershock.settings import Settings
from tests.support import real, shapes

pytestmark = pytest.mark.slow

HOUR_NS = 3_600 * SECOND
HOURS_IN = (0.6, 1.5, 2.4, 3.3, 4.2, 5.1)


@cache
def history(tick_data, symbol):
    engine = Engine(Settings())
    for date in real.EQUITY_DATES[:2]:
        engine.process(real.equity_day(tick_data, symbol, date))
    return engine.checkpoint()


def planted(tick_data, symbol, shape, size, hours_in):
    """The one alert for it or None, its start, and the ticks from then on."""
    day = real.equity_day(tick_data, symbol, real.EQUITY_DATES[2])
    start_ns = real.new_york_open_ns(day) + round(hours_in * HOUR_NS)
    day = shape(day, start_ns, size)
    alerts = real.latest(Engine(Settings(), history(tick_data, symbol)).process(day))
    found = [alert for alert in alerts if alert.kind in ("price_move", "gap")]
    print(symbol, shape.__name__, size, hours_in, [alert.score for alert in found])
    assert len(found) <= 1
    return found[0] if found else None, start_ns, day[day.columns.ts_ns >= start_ns]


@pytest.mark.parametrize("symbol", ["ibm", "spy"])
@pytest.mark.parametrize(
    ("shape", "size", "within_s"), [(shapes.spike, 0.05, 1), (shapes.flash_crash, 0.09, 40)]
)
def test_fast_moves(tick_data, symbol, shape, size, within_s):
    for hours_in in HOURS_IN[1::3]:
        alert, start_ns, _ = planted(tick_data, symbol, shape, size, hours_in)
        assert alert.severity == "critical"
        assert 0 < parse_time(alert.warned_ts) - start_ns < within_s * SECOND
        assert planted(tick_data, symbol, shape, size / 2, hours_in)[0].warned_ts


@pytest.mark.parametrize("symbol", ["ibm", "bac"])
@pytest.mark.parametrize(
    ("shape", "size", "hours_in"), [(shapes.halt, 0.3, 2.4), (shapes.reopening, 0.2, -13)]
)
def test_reopenings(tick_data, symbol, shape, size, hours_in):
    for share in (1, 0.5):
        alert, _, after = planted(tick_data, symbol, shape, share * size, hours_in)
        assert (alert.kind, alert.severity) == ("gap", "critical")
        quotes = after[after.columns.type == EventType.QUOTE].columns
        second_ns = quotes.ts_ns[quotes.ask < alert.evidence["price_before"]][1]
        assert parse_time(alert.warned_ts) <= second_ns


def test_a_slide_of_an_hour(tick_data):
    def warnings(size):
        found = [planted(tick_data, "ibm", shapes.ramp, size, hours)[0] for hours in HOURS_IN]
        return sum(bool(alert and alert.warned_ts) for alert in found)

    # At half the size, the day's own rise can cancel too much of it.
    assert (warnings(0.05), warnings(0.025) >= 5) == (6, True)
