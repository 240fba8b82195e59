"""Default settings on real days. Run with `-s` to see the figures."""

from itertools import product

import numpy as np
import pytest

from aftershock.model.times import SECOND, parse_time
from tests.support import real
from tests.support.commands import aftershock, json_lines
from tests.support.markets import raised, to_events
from tests.support.servers import receive

pytestmark = pytest.mark.slow

PAYROLLS_NS = parse_time("2014-05-02T12:30:01Z")


def jumps_in(tick_data, pattern):
    found = raised(real.alerts_of(real.load(tick_data, pattern)))
    print(pattern, [(alert.symbol, alert.ts, alert.statistic) for alert in found])
    return found


@pytest.mark.parametrize("folder", [real.GOLD, real.OANDA_EURUSD])
def test_payrolls_is_the_strongest_jump_and_a_quiet_day_is_quiet(tick_data, folder):
    strongest = max(jumps_in(tick_data, f"{folder}/20140502_*"), key=lambda a: a.statistic)
    assert abs(parse_time(strongest.ts) - PAYROLLS_NS) <= 2 * SECOND
    assert strongest.evidence["direction"] == "down"
    assert len(jumps_in(tick_data, f"{folder}/20140506_*")) <= 1


def test_untouched_equity_days(tick_data):
    days = product(real.EQUITIES, real.EQUITY_DATES)
    counts = [len(jumps_in(tick_data, f"lean/equity/usa/tick/{s}/{date}_*")) for s, date in days]
    assert np.mean(counts) <= 1


def test_lively_prices_with_tiny_spreads(tick_data):
    assert len(jumps_in(tick_data, "csv/bitstamp-trades.csv.gz")) <= 3
    assert len(jumps_in(tick_data, f"{real.FXCM_EURUSD}/20140508_*")) <= 8


@pytest.mark.parametrize("swept", [False, True])
def test_planted_jumps_of_twelve_spreads(tick_data, swept):
    """Twenty a day: one at a random moment in each twentieth of the regular session."""
    rng, found = np.random.default_rng([2013, swept]), {symbol: [] for symbol in real.EQUITIES}
    for symbol, date in product(real.EQUITIES, real.EQUITY_DATES):
        day = real.equity_day(tick_data, symbol, date)
        cents = round(1_200 * real.mean_spread(day))
        offsets_s = (np.arange(20) + rng.random(20)) * real.SESSION_S / 20
        times_ns = real.new_york_open_ns(day) + (offsets_s * SECOND).astype(np.int64)
        for ts_ns in times_ns:
            day = real.plant(day, ts_ns, cents * rng.choice([-1, 1]), swept)
        alerts_ns = np.array([parse_time(alert.ts) for alert in raised(real.alerts_of(day))])
        found[symbol] += [np.abs(alerts_ns - ts_ns).min() <= SECOND for ts_ns in times_ns]
    print("swept" if swept else "one print", {s: f"{sum(f)}/{len(f)}" for s, f in found.items()})
    assert np.mean(list(found.values())) >= 0.9


def test_the_service_pushes_the_payrolls_alert_that_replay_prints(tick_data, serve):
    files = sorted(tick_data.glob(f"{real.GOLD}/*"))
    printed = json_lines(aftershock("replay", *files, "--json"))
    payrolls = next(alert for alert in printed if alert["kind"] == "jump")
    assert abs(parse_time(payrolls["ts"]) - PAYROLLS_NS) <= 2 * SECOND
    server, ticks = serve(), real.load(tick_data, f"{real.GOLD}/*")
    with server.socket("/v1/alerts/stream?kind=jump") as subscriber:
        server.send(to_events(ticks[n : n + 5_000]) for n in range(0, len(ticks), 5_000))
        assert receive(subscriber)["id"] == payrolls["id"]
    server.wait_for_ticks(len(ticks))
    assert server.alerts() == printed
