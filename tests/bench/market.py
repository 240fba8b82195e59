"""A wide market for the benchmarks: four quotes to a trade, and a few very busy symbols."""

import numpy as np

from aftershock.events import Batch, EventType
from aftershock.times import SECOND
from tests.support.markets import START_NS


def wide_market(symbols, events, per_second, seed=0):
    """A symbol's share of the events falls as one over its rank."""
    rng = np.random.default_rng(seed)
    shares = 1 / np.arange(10, symbols + 10)
    symbol = rng.choice(symbols, events, p=shares / shares.sum())
    seconds = np.cumsum(rng.exponential(1 / per_second, events))
    order = np.argsort(symbol, kind="stable")
    pauses = np.maximum(np.diff(seconds[order], prepend=0), 0)
    walk = np.cumsum(0.008 * np.sqrt(pauses) * rng.standard_normal(events))
    mid = np.empty(events)
    mid[order] = 100 + walk - walk[np.searchsorted(symbol[order], symbol[order])]
    bid, ask = np.round(mid - 0.01, 2), np.round(mid + 0.01, 2)
    is_trade = rng.random(events) < 0.2
    trades = {"price": np.where(rng.random(events) < 0.5, bid, ask), "size": 100.0}
    quotes = {"bid": bid, "ask": ask, "bid_size": 300.0, "ask_size": 200.0}
    return Batch.of(
        [f"S{number}" for number in range(symbols)],
        type=np.where(is_trade, EventType.TRADE, EventType.QUOTE),
        symbol=symbol,
        ts_ns=START_NS + (seconds * SECOND).astype(np.int64),
        **{name: np.where(is_trade, values, np.nan) for name, values in trades.items()},
        **{name: np.where(is_trade, np.nan, values) for name, values in quotes.items()},
    )
