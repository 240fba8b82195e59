"""What a user might write instead: keyed threshold sampling and the jump test, and nothing else.

All three get their events ready made, as tuples, and share the same few lines of arithmetic.
"""

from collections import defaultdict
from datetime import timedelta

import bytewax.operators as op
import csp
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSink, TestingSource, run_main

from aftershock.model.events import EventType

_TICK, _CRITICAL_VALUE = 0.01, 4.3


class Sampler:
    __slots__ = ("anchor", "overshoot", "spread")

    def __init__(self):
        self.anchor, self.spread, self.overshoot = 0.0, _TICK, 1.2

    def is_jump(self, event):
        _, is_quote, price, bid, ask = event
        if is_quote:
            price = (bid + ask) / 2
            self.spread += (ask - bid - self.spread) / 3_000
        threshold = (round(self.spread / _TICK) + 1) * _TICK
        size = abs(price - (self.anchor or price)) / threshold
        if self.anchor and size < 1:
            return False
        self.anchor, statistic = price, size / self.overshoot
        self.overshoot += (min(size, 1.5 * self.overshoot) - self.overshoot) / 100
        return statistic > _CRITICAL_VALUE


def as_tuples(batch):
    columns = batch.columns
    symbols = [batch.symbols[code] for code in columns.symbol.tolist()]
    others = (columns.type == EventType.QUOTE, columns.price, columns.bid, columns.ask)
    return list(zip(symbols, *(column.tolist() for column in others), strict=True))


def python_loop(events):
    samplers = defaultdict(Sampler)
    return sum(samplers[event[0]].is_jump(event) for event in events)


def bytewax_flow(events):
    def test(sampler, event):
        sampler = sampler or Sampler()
        return sampler, sampler.is_jump(event)

    flow, jumps = Dataflow("jumps"), []
    ticks = op.input("ticks", flow, TestingSource(events, batch_size=10_000))
    tested = op.stateful_map("test", op.key_on("key", ticks, lambda event: event[0]), test)
    op.output("out", op.filter("jumps", tested, lambda keyed: keyed[1]), TestingSink(jumps))
    run_main(flow)
    return len(jumps)


@csp.node
def _jumps_among(event: csp.ts[object]) -> csp.ts[object]:
    with csp.state():
        s_samplers = defaultdict(Sampler)
    if s_samplers[event[0]].is_jump(event):
        return event


def csp_flow(events, ts_ns):
    times = (ts_ns + np.arange(len(ts_ns))).astype("datetime64[ns]")  # it would drop tied times
    ticks = csp.curve(object, (times, np.fromiter(events, object, len(events))))
    start = times[0].astype("datetime64[us]").item()
    return len(csp.run(_jumps_among, ticks, starttime=start, endtime=timedelta(days=1))[0])


def numpy_pass(batch):
    """Reads every column once."""
    for column in batch.columns:
        column.max()
