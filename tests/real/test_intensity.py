"""Default settings on real days. Run with `-s` to see the figures."""

import pytest

from aftershock.model.events import Batch
from tests.support import real
from tests.support.markets import raised


def days_by_symbol(tick_data, market):
    if market == "equities":
        return [
            [real.equity_day(tick_data, symbol, date) for date in real.EQUITY_DATES]
            for symbol in real.EQUITIES
        ]
    return [
        [real.load(tick_data, f"{folder}/{p.name}") for p in sorted((tick_data / folder).iterdir())]
        for folder in (real.GOLD, real.OANDA_EURUSD, real.FXCM_EURUSD)
    ]


@pytest.mark.parametrize("in_a_row", [True, False])
@pytest.mark.parametrize("market", ["equities", "gold and currencies"])
@pytest.mark.slow
def test_real_days_have_few_alerts(tick_data, market, in_a_row):
    symbols = days_by_symbol(tick_data, market)
    runs = map(Batch.concat, symbols) if in_a_row else (day for days in symbols for day in days)
    alerts = [alert for batch in runs for alert in real.alerts_of(batch)]
    symbol_days = sum(map(len, symbols))
    for kind in ("self_excitation", "jump_break"):
        count = len(raised(alerts, kind))
        print(f"{market}, {in_a_row=}: {count} {kind} alerts in {symbol_days} symbol-days")
        assert count <= 0.5 * symbol_days
