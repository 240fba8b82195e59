"""Loading real days, and planting jumps in them."""

from functools import cache

import numpy as np

from aftershock.engine.engine import Engine
from aftershock.model.events import Batch, EventType, TradeEligibility
from aftershock.model.times import DAY, MILLISECOND, SECOND
from aftershock.settings import Settings
from tests.support.files import read

EQUITIES = ("aig", "bac", "ibm", "spy")
EQUITY_DATES = ("20131007", "20131008", "20131009")
GOLD = "lean/cfd/oanda/tick/xauusd"
OANDA_EURUSD = "lean/forex/oanda/tick/eurusd"
FXCM_EURUSD = "lean/forex/fxcm/tick/eurusd"
SESSION_S = 23_400
_SWEEP_NS = 50 * MILLISECOND


@cache
def load(folder, pattern):
    return read(*folder.glob(pattern)).batch


def equity_day(tick_data, symbol, date):
    return load(tick_data, f"lean/equity/usa/tick/{symbol}/{date}_*")


def alerts_of(batch, **settings):
    return Engine(Settings(**settings)).process(batch)


def new_york_open_ns(batch):
    return int(batch.columns.ts_ns[0]) // DAY * DAY + 48_600 * SECOND


def mean_spread(batch):
    """Over the regular session; one cent for a symbol without quotes."""
    columns, open_ns = batch.columns, new_york_open_ns(batch)
    in_session = (columns.ts_ns >= open_ns) & (columns.ts_ns < open_ns + SESSION_S * SECOND)
    spreads = (columns.ask - columns.bid)[in_session & (columns.type == EventType.QUOTE)]
    return spreads.mean() if len(spreads) else 0.01


def plant(batch, ts_ns, cents, swept):
    """Move all later prices, by one new print or by a new print for each cent over 50 ms."""
    columns, steps = batch.columns, abs(cents) if swept else 1
    step_ns = ts_ns + np.arange(steps) * _SWEEP_NS // steps
    levels = np.arange(steps + 1) * cents / steps / 100
    quoted = (columns.type == EventType.QUOTE).any()
    usable = (
        columns.type == EventType.QUOTE
        if quoted
        else columns.eligibility == TradeEligibility.SETS_PRICE
    )
    prints = batch[np.full(steps, np.flatnonzero(usable & (columns.ts_ns < ts_ns))[-1])]
    prints = Batch(batch.symbols, prints.columns._replace(ts_ns=step_ns))
    rows = np.searchsorted(columns.ts_ns, step_ns)
    pairs = zip(columns, prints.columns, strict=True)
    planted = type(columns)(*(np.insert(old, rows, new) for old, new in pairs))
    change = levels[np.searchsorted(step_ns, planted.ts_ns, side="right")]
    for prices in (planted.price, planted.bid, planted.ask):
        prices[:] = np.round(prices + change, 4)
    return Batch(batch.symbols, planted)


def latest(alerts):
    """The last revision of each, in the order in which they were raised."""
    return list({alert.id: alert for alert in alerts}.values())
