"""The kernel's tables: which symbol has which slot, and their growth."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aftershock.engine.calendars import trading_periods
from aftershock.engine.kernel import loop
from aftershock.engine.kernel.cleaning import Cleaned, Tick
from aftershock.engine.kernel.clock import StreamClock
from aftershock.engine.kernel.fields import load_fields, view
from aftershock.engine.kernel.output import Output, new_output
from aftershock.engine.kernel.records import Table, as_array, grown, new_table
from aftershock.engine.kernel.sessions import Period
from aftershock.engine.kernel.symbol import Rules, SymbolState
from aftershock.events import COLUMN_DTYPES, Batch, Columns, EventType, News
from aftershock.settings import SymbolSettings
from aftershock.times import NEVER, SECOND

_OUTPUT_ROWS = 8_192
CLEANING_RULES = tuple(Cleaned.__annotations__)


class MarketTables:
    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        self._calendars: dict[str, tuple[int, int]] = {}
        self._market = loop.Market(
            states=new_table(SymbolState, 0),
            rules=new_table(Rules, 0),
            wakes_ns=np.zeros(0, np.int64),
            changed=np.zeros(0, np.bool_),
            periods=new_table(Period, 0),
            stream=new_table(StreamClock, 1),
            tick=new_table(Tick, 1),
            output=new_output(_OUTPUT_ROWS),
        )
        columns, slots = Batch.concat([]).columns, np.zeros(0, np.int64)
        self._run = loop.compile_run(self._market, columns, slots, 0, 0)

    def add(self, symbol: str, settings: SymbolSettings) -> int:
        first_period, last_period = self._calendar_rows(settings.calendar)
        slot = self.slots[symbol] = len(self.slots)
        if slot == len(self._market.states):
            self._grow()
        rules = {
            "slot": slot,
            "first_period": first_period,
            "last_period": last_period,
            "tick_size": settings.tick_size or 0.0,
            "late_ns": round(settings.late_s * SECOND),
            "gap_ns": round(settings.gap_s * SECOND),
            "settle_ns": round(settings.settle_s * SECOND),
        }
        load_fields(self._market.rules[slot], rules)
        return slot

    def slots_of(self, symbols: Sequence[str]) -> NDArray[np.int64]:
        """-1 for a symbol that has not been added."""
        return np.fromiter(map(self.slots.get, symbols, repeat(-1)), np.int64, len(symbols))

    def run(self, batch: Batch, slots: NDArray[np.int64]) -> Iterator[Output | tuple[int, News]]:
        """The output is to be emptied each time. Every symbol that has a row must have a slot."""
        columns = Columns(*map(np.ascontiguousarray, batch.columns, COLUMN_DTYPES.values()))
        news_rows = np.flatnonzero(columns.type == EventType.NEWS).tolist() if batch.stories else []
        row = 0
        for stop in [*news_rows, len(batch)]:
            while row < stop:
                row = self._run(self._market, columns, slots, row, stop)
                if self._market.output.used[0]:
                    yield self._market.output
            if stop < len(batch):
                slot, row = int(slots[columns.symbol[stop]]), stop + 1
                self._market.changed[slot] = True
                yield slot, News(int(columns.ts_ns[stop]), batch.stories[columns.story[stop]])

    @property
    def states(self) -> Table[SymbolState]:
        return self._market.states

    @property
    def now_ns(self) -> int:
        return int(as_array(self._market.stream)["now_ns"][0])

    def cleaned(self) -> dict[str, int]:
        counts = as_array(self._market.states)["cleaned"]
        return {rule: int(counts[rule].sum()) for rule in CLEANING_RULES}

    def take_changed(self) -> list[int]:
        slots: list[int] = np.flatnonzero(self._market.changed).tolist()
        self._market.changed[:] = False
        return slots

    def schedule(self, slot: int) -> None:
        """Once its state has been loaded."""
        self._market.wakes_ns[slot] = view(self.states, slot).clock.wake_ns

    def dump_stream(self) -> dict[str, Any]:
        clock = view(self._market.stream, 0)
        return {name: getattr(clock, name) for name in StreamClock.__annotations__}

    def load_stream(self, fields: dict[str, Any]) -> None:
        load_fields(self._market.stream[0], fields)

    def _calendar_rows(self, calendar: str) -> tuple[int, int]:
        if calendar not in self._calendars:
            first = len(self._market.periods)
            tables = [as_array(self._market.periods), as_array(trading_periods(calendar))]
            periods: Any = np.concatenate(tables, dtype=tables[0].dtype)
            self._market = self._market._replace(periods=periods)
            self._calendars[calendar] = (first, len(periods) - 1)
        return self._calendars[calendar]

    def _grow(self) -> None:
        old = self._market
        rows = len(states := grown(old.states))
        self._market = old._replace(
            states=states,
            rules=grown(old.rules),
            wakes_ns=np.pad(old.wakes_ns, (0, rows - len(old.states)), constant_values=NEVER),
            changed=np.pad(old.changed, (0, rows - len(old.states))),
            output=new_output(_OUTPUT_ROWS + loop.MOST_OBSERVATIONS_PER_SYMBOL * rows),
        )
