"""The kernel's tables: which symbol has which slot, and their growth."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from aftershock.engine.calendars import trading_periods
from aftershock.engine.kernel import loop
from aftershock.engine.kernel.cleaning import Cleaned, Tick
from aftershock.engine.kernel.clock import StreamClock
from aftershock.engine.kernel.output import Observation, drain, new_output
from aftershock.engine.kernel.records import as_array, dump_record, load_record, new_table
from aftershock.engine.kernel.sessions import Period
from aftershock.engine.kernel.symbol import Rules, SymbolState
from aftershock.events import Batch, EventType, News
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

    def add(self, symbol: str, settings: SymbolSettings) -> int:
        first_period, last_period = self._calendar_rows(settings.calendar)
        slot = self.slots[symbol] = len(self.slots)
        if slot == len(self._market.states):
            self._grow(max(8, 2 * slot))
        rules = {
            "slot": slot,
            "first_period": first_period,
            "last_period": last_period,
            "tick_size": settings.tick_size or 0.0,
            "late_ns": round(settings.late_s * SECOND),
            "gap_ns": round(settings.gap_s * SECOND),
            "settle_ns": round(settings.settle_s * SECOND),
        }
        load_record(self._market.rules[slot], rules)
        return slot

    def run(self, batch: Batch) -> Iterator[tuple[int, int, Observation | News]]:
        """Every symbol that has a row in the batch must have been added."""
        columns = batch.columns
        slots = np.array([self.slots.get(symbol, 0) for symbol in batch.symbols], np.int64)
        news_rows = np.flatnonzero(columns.type == EventType.NEWS).tolist() if batch.stories else []
        row = 0
        for stop in [*news_rows, len(batch)]:
            while row < stop:
                row = loop.run(self._market, columns, slots, row, stop)
                yield from drain(self._market.output)
            if stop < len(batch):
                slot, row = int(slots[columns.symbol[stop]]), stop + 1
                self._market.changed[slot] = True
                news = News(int(columns.ts_ns[stop]), batch.stories[columns.story[stop]])
                yield slot, self.now_ns, news

    @property
    def now_ns(self) -> int:
        return int(as_array(self._market.stream)["now_ns"][0])

    def compile(self) -> None:
        loop.run(self._market, Batch.concat([]).columns, np.zeros(0, np.int64), 0, 0)

    def cleaned(self) -> dict[str, int]:
        counts = as_array(self._market.states)["cleaned"]
        return {rule: int(counts[rule].sum()) for rule in CLEANING_RULES}

    def take_changed(self) -> list[int]:
        slots: list[int] = np.flatnonzero(self._market.changed).tolist()
        self._market.changed[:] = False
        return slots

    def dump(self, slot: int) -> dict[str, Any]:
        return dump_record(self._market.states[slot])

    def load(self, slot: int, fields: dict[str, Any]) -> None:
        load_record(self._market.states[slot], fields)
        self._market.wakes_ns[slot] = fields["clock"]["wake_ns"]

    def dump_stream(self) -> dict[str, Any]:
        return dump_record(self._market.stream[0])

    def load_stream(self, fields: dict[str, Any]) -> None:
        load_record(self._market.stream[0], fields)

    def _calendar_rows(self, calendar: str) -> tuple[int, int]:
        if calendar not in self._calendars:
            first = len(self._market.periods)
            tables = [as_array(self._market.periods), as_array(trading_periods(calendar))]
            periods: Any = np.concatenate(tables, dtype=tables[0].dtype)
            self._market = self._market._replace(periods=periods)
            self._calendars[calendar] = (first, len(periods) - 1)
        return self._calendars[calendar]

    def _grow(self, rows: int) -> None:
        old = self._market
        new = old._replace(
            states=new_table(SymbolState, rows),
            rules=new_table(Rules, rows),
            wakes_ns=np.full(rows, NEVER),
            changed=np.zeros(rows, np.bool_),
            output=new_output(_OUTPUT_ROWS + loop.MOST_OBSERVATIONS_PER_SYMBOL * rows),
        )
        for table in ("states", "rules", "wakes_ns", "changed"):
            getattr(new, table)[: len(old.states)] = getattr(old, table)
        self._market = new
