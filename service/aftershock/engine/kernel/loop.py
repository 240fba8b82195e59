"""The loop over a batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.kernel.cleaning import Tick
from aftershock.engine.kernel.clock import StreamClock, push_stream, take_pulse
from aftershock.engine.kernel.entry_points import SOURCES_DIGEST, entry_point
from aftershock.engine.kernel.output import Output, stamp_rows
from aftershock.engine.kernel.records import Table, compiled, prefetch, seldom
from aftershock.engine.kernel.sessions import Period
from aftershock.engine.kernel.symbol import Rules, Symbol, SymbolState, due_ns, receive, wake
from aftershock.events import Columns, EventType
from aftershock.times import MILLISECOND, NEVER

# Symbols on one stream are never quite in step; this is how long a quiet one is waited for.
_SKEW_NS = 250 * MILLISECOND
_SWEEP_EVERY_NS = 100 * MILLISECOND
_ROWS_AHEAD, _CACHE_LINE, _BUSY_BYTES = 8, 64, 832
MOST_OBSERVATIONS_PER_SYMBOL = 16  # from one tick or one waking, with room to spare


class Market(NamedTuple):
    """All the state of a stream. Tables of symbols are indexed by slot."""

    states: Table[SymbolState]
    rules: Table[Rules]
    wakes_ns: NDArray[np.int64]  # on the stream's clock
    changed: NDArray[np.bool_]
    periods: Table[Period]
    stream: Table[StreamClock]
    tick: Table[Tick]  # scratch space
    output: Output


@compiled
def _run(market: Market, columns: Columns, slots: NDArray[np.int64], start: int, stop: int) -> int:
    """Process rows until `stop`, or until the output may fill. Returns the first not done."""
    stream, tick, output = market.stream[0], market.tick[0], market.output
    room = len(output.entries) - MOST_OBSERVATIONS_PER_SYMBOL * (len(market.states) + 1)
    for row in range(start, stop):
        used = output.used[0]
        if used > room:
            return row
        _fetch_ahead(market, slots[columns.symbol[min(row + _ROWS_AHEAD, stop - 1)]])
        if columns.type[row] == EventType.PULSE:
            take_pulse(stream, columns.ts_ns[row])
        else:
            slot = slots[columns.symbol[row]]
            symbol = Symbol(market.states[slot], market.rules[slot], market.periods, output)
            _read_row(tick, columns, row)
            if receive(symbol, tick):
                push_stream(stream, symbol.state.clock)
            _schedule(market, symbol)
        stream.last_row_ns = columns.ts_ns[row]
        if stream.now_ns >= stream.next_wake_ns:
            _wake_quiet_symbols(market)
        stamp_rows(output, used, stream.now_ns)
    return stop


@compiled
def _fetch_ahead(market: Market, slot: int) -> None:
    """A wide market's states do not fit the processor's cache."""
    prefetch(market.rules, slot, 0)
    for offset in range(0, _BUSY_BYTES, _CACHE_LINE):
        prefetch(market.states, slot, offset)


@compiled
def _read_row(tick: Tick, columns: Columns, row: int) -> None:
    tick.type = columns.type[row]
    tick.ts_ns = columns.ts_ns[row]
    tick.price, tick.size = columns.price[row], columns.size[row]
    tick.bid, tick.ask = columns.bid[row], columns.ask[row]
    tick.bid_size, tick.ask_size = columns.bid_size[row], columns.ask_size[row]
    tick.standing = columns.standing[row]


@compiled
def _schedule(market: Market, symbol: Symbol) -> None:
    stream, slot, due = market.stream[0], symbol.rules.slot, due_ns(symbol)
    wake_ns = NEVER if due == NEVER else due + symbol.state.clock.lag_ns + _SKEW_NS
    symbol.state.clock.wake_ns = market.wakes_ns[slot] = wake_ns
    market.changed[slot] = True
    stream.next_wake_ns = min(stream.next_wake_ns, wake_ns)


@seldom
def _wake_quiet_symbols(market: Market) -> None:
    stream = market.stream[0]
    earliest_ns = NEVER
    for slot in range(len(market.wakes_ns)):
        if market.wakes_ns[slot] <= stream.now_ns:
            symbol = Symbol(market.states[slot], market.rules[slot], market.periods, market.output)
            wake(symbol, stream.now_ns - symbol.state.clock.lag_ns - _SKEW_NS)
            _schedule(market, symbol)
        earliest_ns = min(earliest_ns, market.wakes_ns[slot])
    stream.next_wake_ns = max(earliest_ns, stream.now_ns + _SWEEP_EVERY_NS)


def _entry_point(digest: int) -> Callable[..., int]:
    def run(
        market: Market, columns: Columns, slots: NDArray[np.int64], start: int, stop: int
    ) -> int:
        return _run(market, columns, slots, start, stop) if digest else 0

    return run


compile_run = entry_point(_entry_point(SOURCES_DIGEST), nogil=True)
