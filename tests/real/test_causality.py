"""Default settings on real events. Run with `-s` to see the figures."""

from functools import cache
from itertools import combinations, permutations

import numpy as np
import polars as pl
import pytest

from aftershock import hawkes
from aftershock.analysis.causality import event_times, threshold_events
from aftershock.engine.market.event_model import BETWEEN_SYMBOLS
from aftershock.engine.settings import SymbolSettings
from aftershock.model.times import DAY
from tests.support import real

pytestmark = pytest.mark.slow


@cache
def times_of_day(tick_data, symbol, date):
    ticks = real.equity_day(tick_data, symbol, date)
    moves = threshold_events(symbol.upper(), ticks, SymbolSettings())
    found = event_times(moves)
    return found._replace(ts_ns=found.ts_ns % DAY)


def edges(tick_data, dates):
    times = {symbol: times_of_day(tick_data, symbol, date) for symbol, date in dates.items()}
    return BETWEEN_SYMBOLS.edges(times)


def test_another_days_events_lead_nothing(tick_data):
    p_values = [
        edge.p_value
        for symbols in combinations(real.EQUITIES, 2)
        for dates in permutations(real.EQUITY_DATES, 2)
        for edge in edges(tick_data, dict(zip(symbols, dates, strict=True)))
    ]
    print(f"placebo: {sum(p < 0.05 for p in p_values)} of {len(p_values)} edges at 5%")
    assert np.mean(np.array(p_values) < 0.05) <= 0.1


@pytest.mark.parametrize("date", real.EQUITY_DATES)
def test_spy_leads_on_the_same_day(tick_data, date):
    found = edges(tick_data, dict.fromkeys(real.EQUITIES, date))
    led = {e.target: e.statistic for e in found if e.source == "spy" and e.p_value < 0.01 / 12}
    print(date, "SPY leads", led)
    assert {"aig", "ibm"} <= set(led)


def test_lotzs_table_1(tick_data):
    bids = pl.read_csv(tick_data / "auctions" / "bids.csv")
    late = (pl.col("bidtime") - pl.col("days") + 2.8).clip(upper_bound=2.8)
    auctions = bids.group_by("auction").agg(late.filter(late >= 0))["bidtime"]
    samples = [hawkes.Sample([times], 2.8) for times in auctions]
    poisson = hawkes.fit(samples, hawkes.Model(1, baseline="exponential", structure=[[0]]))
    model = hawkes.Model(1_000, kernel="gamma", baseline="exponential")
    test = hawkes.sparsity_test(samples, model, [(0, 0)])
    print(f"κ {poisson.growth}, m {poisson.baseline}, LRS {test.statistic}, α {test.fit.adjacency}")
    assert poisson.growth[0] == pytest.approx(3.43, abs=0.005)
    assert test.statistic == pytest.approx(4_880, rel=0.01)
