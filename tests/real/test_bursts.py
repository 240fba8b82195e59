"""Default settings on real days. Run with `-s` to see the figures."""

import pytest

from aftershock.model.events import Batch
from aftershock.model.times import SECOND, parse_time
from tests.support import real
from tests.support.markets import raised

pytestmark = pytest.mark.slow


def delays_s(batch, ts):
    bursts = raised(real.alerts_of(batch), "burst")
    delays = [(parse_time(alert.detected_ts) - parse_time(ts)) / SECOND for alert in bursts]
    print(batch.symbols, f"{len(bursts)} bursts; near {ts}:", [d for d in delays if abs(d) < 900])
    return delays


@pytest.mark.parametrize("dates", [real.EQUITY_DATES, real.EQUITY_DATES[-1:]])
@pytest.mark.parametrize(("symbol", "within_s"), [("spy", 60), ("aig", 180)])
def test_the_fomc_minutes(tick_data, symbol, within_s, dates):
    days = Batch.concat([real.equity_day(tick_data, symbol, date) for date in dates])
    assert any(0 <= delay <= within_s for delay in delays_s(days, "2013-10-09T18:00:00Z"))


@pytest.mark.parametrize("folder", [real.OANDA_EURUSD, real.FXCM_EURUSD])
def test_the_ecb_press_conference(tick_data, folder):
    day = real.load(tick_data, f"{folder}/20140508_*")
    assert any(0 <= delay <= 600 for delay in delays_s(day, "2014-05-08T12:30:00Z"))


@pytest.mark.parametrize("in_a_row", [True, False])
def test_equity_days_have_few_bursts(tick_data, in_a_row):
    count = 0
    for symbol in real.EQUITIES:
        days = [real.equity_day(tick_data, symbol, date) for date in real.EQUITY_DATES]
        for batch in [Batch.concat(days)] if in_a_row else days:
            count += len(raised(real.alerts_of(batch), "burst"))
    print(f"{count} bursts in 12 symbol-days, {'in a row' if in_a_row else 'each alone'}")
    assert count <= 2 * 12
