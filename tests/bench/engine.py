"""The engine with every detector on, on one core, beside what a user might write instead."""

import gc
from collections import defaultdict

from aftershock.engine.engine import Engine
from aftershock.engine.kernel.observations import ObservationBuffer
from aftershock.engine.kernel.tables import KernelTables
from aftershock.settings import Settings
from tests.bench import rivals
from tests.bench.figures import seconds, show_rate, show_ratio
from tests.bench.load import ARROW_ROWS
from tests.bench.market import IS_REAL, Market, in_batches

ROUNDS, WARM_MINUTES = 7, 70  # by then, every window of the burst test is full


class TicksAlone:
    """Cleaning, sampling and the grid, with their output thrown away."""

    def __init__(self, symbols):
        self._tables = KernelTables()
        for symbol in symbols:
            self._tables.add(symbol, Settings())
        self._slots = self._tables.slots_of(symbols)

    def process(self, batch):
        for found in self._tables.run(batch, self._slots):
            if isinstance(found, ObservationBuffer):
                found.used[0] = 0


def through(engine, batches):
    for batch in batches:
        engine.process(batch)


def main():
    market, engine, rates = Market(), Engine(Settings()), defaultdict(list)
    ticks_alone = TicksAlone(market.symbols)
    for batch in market.next_minutes(WARM_MINUTES):
        engine.process(batch)
        ticks_alone.process(batch)
    gc.disable()  # the rivals' input is millions of tuples, which must not slow them
    for minute in market.next_minutes(ROUNDS):
        batches, events, jumps = in_batches(minute, ARROW_ROWS), rivals.as_tuples(minute), set()
        for name, work, *arguments in (
            ("engine", through, engine, batches),
            ("its per-tick loop alone", through, ticks_alone, batches),
            ("one NumPy pass", rivals.numpy_pass, minute),
            ("Python loop", rivals.python_loop, events),
            ("Bytewax", rivals.bytewax_flow, events),
            ("csp", rivals.csp_flow, events, minute.columns.ts_ns),
        ):
            rates[name].append(len(minute) / seconds(lambda: jumps.add(work(*arguments))))  # noqa: B023
        assert len(jumps - {None}) == 1, "the rivals must all find the same jumps"
    print(f"{'Real' if IS_REAL else 'Simulated'} ticks, {len(minute) / 60:,.0f} a second")
    for name, values in rates.items():
        show_rate(name, values)
    for name in ("Python loop", "Bytewax", "csp"):
        show_ratio(f"engine / {name}", rates["engine"], rates[name], at_least=20)
    show_ratio("time of the engine / of one NumPy pass", rates["one NumPy pass"], rates["engine"])


if __name__ == "__main__":
    main()
