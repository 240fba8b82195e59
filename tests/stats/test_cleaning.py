import numpy as np

from aftershock.stats.cleaning import Quotes, clean_day

TS_NS = np.arange(200) * 10**9
NO_TRADES = (np.zeros(0, np.int64), np.zeros(0))


def quotes():
    bid = 50 + np.arange(200) % 3 / 100 + 0.5 * (np.arange(200) >= 100)
    return Quotes(TS_NS, bid, bid + 0.02)


def test_wide_quotes_and_outliers_go_and_a_jump_stays():
    dirty = quotes()
    dirty.ask[20] += 5
    dirty.bid[40], dirty.ask[40] = 55, 55.02
    day = clean_day(*NO_TRADES, dirty)
    assert day.removed == {"wide_spread": 1, "outlier": 1}
    assert set(range(200)) - set(day.second.tolist()) == {20, 40}


def test_trades_more_than_a_spread_outside_go():
    prices = quotes().ask
    prices[[10, 11]] += [0.02, 0.03]
    day = clean_day(TS_NS, prices, quotes())
    assert set(range(200)) - set(day.second.tolist()) == {11}
    assert round(day.mean_spread, 6) == 0.02


def test_a_second_has_its_median_price():
    ts_ns = np.array([0, 1, 2, 10**9, 10**9 + 1])
    day = clean_day(ts_ns, np.array([1.0, 9, 2, 3, 4]), Quotes(*NO_TRADES, np.zeros(0)))
    assert day.price.tolist() == [2, 3.5]
