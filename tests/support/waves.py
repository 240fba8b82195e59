"""A wide market in which many symbols jump within one second."""

import numpy as np

from aftershock.model.events import Batch, EventType
from aftershock.model.times import MILLISECOND, SECOND
from tests.support.markets import START_NS

JUMP_S = 60


def wave_market(symbols=500, jumping=300, seconds=150, start_ns=START_NS):
    """Each quotes twice a second, at a moment of its own. S000 is the first to fall."""
    rng, steps = np.random.default_rng(0), 2 * seconds
    ts_ns = start_ns + np.add.outer(
        np.arange(steps) * SECOND // 2, np.arange(symbols) * MILLISECOND * 499 // symbols
    )
    mid = 100 + np.cumsum(rng.normal(0, 0.005, (steps, symbols)), axis=0)
    mid[2 * JUMP_S :, :jumping] -= rng.uniform(0.5, 1.1, jumping)
    return Batch.of(
        [f"S{number:03}" for number in range(symbols)],
        type=EventType.QUOTE,
        symbol=np.tile(np.arange(symbols), steps),
        ts_ns=ts_ns.ravel(),
        bid=np.round(mid - 0.01, 2).ravel(),
        ask=np.round(mid + 0.01, 2).ravel(),
    )
