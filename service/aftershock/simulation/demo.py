"""The demo's market: invented symbols, with incidents on a repeating script."""

import math
from dataclasses import dataclass

import numpy as np

from aftershock.events import Batch, EventType
from aftershock.times import MILLISECOND, SECOND

HISTORY_S = 1_800
_STEPS_PER_SECOND = 4
_SCRIPT_S = 300


@dataclass
class Instrument:
    symbol: str
    price: float
    tick_size: float
    spread_ticks: int
    ticks_per_root_second: float  # volatility
    trades: bool = True
    quotes: bool = True


@dataclass(frozen=True)
class Jump:
    second: int  # into the script
    symbol: str
    ticks: int


def _instruments() -> list[Instrument]:
    return [
        Instrument("ACME", 182.40, 0.01, 3, 1.2),
        Instrument("BOLT", 48.15, 0.01, 1, 0.45),
        Instrument("COIN/USD", 2_410.0, 0.1, 1, 1.0, quotes=False),
        Instrument("ORE/USD", 1_284.0, 0.01, 25, 7.0, trades=False),
    ]


_SCRIPT = (
    Jump(2, "ACME", -45),
    Jump(5, "ORE/USD", 420),
    Jump(40, "COIN/USD", -60),
    Jump(150, "BOLT", 22),
)


class DemoMarket:
    """Quiet before `start_s`. From then on the script repeats, each time the other way up."""

    def __init__(self, start_s: int, prices: dict[str, float], seed: int = 0) -> None:
        self._start_s = start_s
        self._rng = np.random.default_rng(seed)
        self._instruments = _instruments()
        for instrument in self._instruments:
            instrument.price = prices.get(instrument.symbol, instrument.price)

    def ticks(self, first_s: int, seconds: int) -> Batch:
        """The next stretch of the market, in time order."""
        steps = np.arange(seconds * _STEPS_PER_SECOND)
        grid_ns = first_s * SECOND + steps * (SECOND // _STEPS_PER_SECOND)
        batch = Batch.concat([self._ticks_of(each, grid_ns) for each in self._instruments])
        return batch[np.argsort(batch.columns.ts_ns, kind="stable")]

    def _ticks_of(self, instrument: Instrument, grid_ns: np.ndarray) -> Batch:
        rng, tick, count = self._rng, instrument.tick_size, len(grid_ns)
        moves = rng.normal(
            0, instrument.ticks_per_root_second / math.sqrt(_STEPS_PER_SECOND), count
        )
        path = instrument.price + tick * np.cumsum(moves + self._jumps(instrument.symbol, grid_ns))
        instrument.price = float(path[-1])
        bid_ticks = np.rint(path / tick - instrument.spread_ticks / 2)
        bid, ask = (np.round(tick * (bid_ticks + up), 8) for up in (0, instrument.spread_ticks))
        ts_ns = grid_ns + rng.integers(0, 200, count) * MILLISECOND
        bid_size, ask_size, size = 100.0 * rng.integers(1, 10, (3, count))
        names = [instrument.symbol]
        quotes = Batch.of(
            names,
            type=EventType.QUOTE,
            ts_ns=ts_ns,
            bid=bid,
            ask=ask,
            bid_size=bid_size,
            ask_size=ask_size,
        )
        price = np.where(rng.random(count) < 0.5, bid, ask)
        trades = Batch.of(names, ts_ns=ts_ns + MILLISECOND, price=price, size=size)
        return Batch.concat([quotes] * instrument.quotes + [trades] * instrument.trades)

    def _jumps(self, symbol: str, grid_ns: np.ndarray) -> np.ndarray:
        lap, into_ns = np.divmod(grid_ns - self._start_s * SECOND, _SCRIPT_S * SECOND)
        ticks = np.zeros(len(grid_ns))
        for jump in _SCRIPT:
            ticks += jump.ticks * (jump.symbol == symbol) * (into_ns == jump.second * SECOND)
        return np.asarray(ticks * (lap >= 0) * (1 - 2 * (lap % 2)))
