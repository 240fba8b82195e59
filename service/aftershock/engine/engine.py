"""`process(batch) -> alerts`, and the state that lets it carry on elsewhere."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from aftershock.alerts import Alert
from aftershock.engine.calendars import trading_periods
from aftershock.engine.checkpoints import Checkpoint, Snapshot, pack_state, slot_in, unpack_state
from aftershock.engine.context import Finding, Records, Stream, ThresholdEvent
from aftershock.engine.histories import Histories
from aftershock.engine.kernel.fields import Packed, load_fields, unpack, view
from aftershock.engine.kernel.output import Observation, Output
from aftershock.engine.market import MarketTables
from aftershock.engine.minutes import Minutes
from aftershock.engine.movers import Movers
from aftershock.engine.status import SymbolStatus, status_of
from aftershock.engine.upgrade import load_history, upgraded
from aftershock.engine.watcher import Watcher
from aftershock.events import Batch, News
from aftershock.settings import Settings


class Engine:
    """The same events in the same order give the same alerts, however they are batched."""

    def __init__(
        self, settings: Settings, stored: Checkpoint | None = None, *, whole_market: bool = True
    ) -> None:
        """Without the `whole_market`, what depends on other symbols is left to `MarketWide`."""
        self._settings, self._whole_market = settings, whole_market
        self._tables, self._histories = (
            MarketTables(),
            Histories(len(stored.symbols) if stored else 0),
        )
        self._symbols: list[str] = []  # by slot, like the watchers
        self._stream = Stream(records=Records(minutes=Minutes(self._symbols)))
        self._watchers: list[Watcher] = []
        self._snapshot = Snapshot(self._watchers)
        self._last_symbols: Sequence[str] = ()
        self._last_slots = self._tables.slots_of(())
        for symbol in (None, *settings.symbols):
            trading_periods(settings.for_symbol(symbol).calendar)  # an unknown one fails now
        if stored:
            self._restore(stored)

    def process(self, batch: Batch) -> list[Alert]:
        """New alerts and revisions of earlier ones, in the order of their decisions."""
        alerts = []
        for slot, now_ns, observation in self._observations(batch):
            self._stream.now_ns = now_ns
            self._snapshot.keep(slot)
            found = self._watchers[slot].observe(observation)
            alerts += found if self._whole_market else self._hand_over(found)
        return alerts

    def checkpoint(self, most_symbols: int | None = None) -> Checkpoint:
        """The stream's state, and the symbols and records that are new since the last call.

        With `most_symbols`, `more_symbols` gives the rest, as they were at this call.
        """
        tables = self._tables
        self._snapshot.take(tables.take_changed(), tables.states, self._histories.table)
        stream = pack_state({"clock": tables.dump_stream(), "movers": self._stream.movers})
        first = Checkpoint(stream, records=self.take_records(), stream_ns=tables.now_ns)
        return self._snapshot.move_into(first, most_symbols)

    def more_symbols(self, most_symbols: int) -> Checkpoint | None:
        return self._snapshot.move_into(Checkpoint(), most_symbols) if self._snapshot else None

    def statuses(self) -> dict[str, SymbolStatus]:
        return {symbol: self._status(slot) for slot, symbol in enumerate(self._symbols)}

    def take_records(self) -> Records:
        records, self._stream.records = (
            self._stream.records,
            Records(minutes=Minutes(self._symbols)),
        )
        records.findings.sort(key=attrgetter("stream_ns"))
        return records

    @property
    def now_ns(self) -> int:
        return self._tables.now_ns

    def cleaned(self) -> dict[str, int]:
        """Each cleaning rule's count over all symbols, since they were first seen."""
        return self._tables.cleaned()

    def _hand_over(self, alerts: list[Alert]) -> list[Alert]:
        """Returns the alerts that do not have to wait for the other streams."""
        stream, findings, ready = self._stream, self._stream.records.findings, []
        if movers := stream.movers.recent:
            findings += [Finding(stream.now_ns, mover=mover) for mover in movers]
            movers.clear()
        for alert in alerts:
            if alert.evidence.get("moved_with") is None:
                ready.append(alert)
            else:
                findings.append(Finding(stream.now_ns, revision=alert.model_dump_json()))
        return ready

    def _observations(self, batch: Batch) -> Iterator[tuple[int, int, Observation | News]]:
        for found in self._tables.run(batch, self._slots_for(batch)):
            if isinstance(found, Output):
                yield from self._histories.take_in(found)
                self._keep_records()
            else:
                yield found[0], self.now_ns, found[1]

    def _keep_records(self) -> None:
        records = self._stream.records
        records.minutes.rows += self._histories.new_minutes()
        records.findings += [
            Finding(stream_ns, ThresholdEvent(self._symbols[slot], opened_ns, silence_ns))
            for slot, stream_ns, opened_ns, silence_ns in self._histories.new_crossings()
        ]

    def _slots_for(self, batch: Batch) -> NDArray[np.int64]:
        """Adds the symbols that are new."""
        if batch.symbols is not self._last_symbols:
            self._last_symbols, self._last_slots = (
                batch.symbols,
                self._tables.slots_of(batch.symbols),
            )
        slots, codes = self._last_slots, batch.columns.symbol
        if slots.min(initial=0) < 0:
            # In order of first tick, so that slots do not depend on how events were batched.
            for code in dict.fromkeys(codes[slots[codes] < 0].tolist()):
                if symbol := batch.symbols[code]:  # a pulse has none
                    known = self._tables.slots.get(symbol)
                    slots[code] = self._add(symbol, {}) if known is None else known
        return slots

    def _add(self, symbol: str, stored: dict[str, Any]) -> int:
        settings, rows = self._settings.for_symbol(symbol), self._histories.add()
        self._watchers.append(Watcher(symbol, settings, self._stream, rows, stored))
        self._symbols.append(symbol)
        return self._tables.add(symbol, settings)

    def _status(self, slot: int) -> SymbolStatus:
        state, history = view(self._tables.states, slot), view(self._histories.table, slot)
        return status_of(
            state, history, self._watchers[slot].settings, self._watchers[slot].status()
        )

    def _restore(self, stored: Checkpoint) -> None:
        if stored.stream:
            stream = unpack_state(stored.stream)
            self._tables.load_stream(stream["clock"])
            self._stream.movers = msgspec.convert(stream["movers"], Movers)
        for symbol in sorted(
            stored.symbols, key=lambda name: (slot_in(stored.symbols[name]), name)
        ):
            state = unpack_state(stored.symbols[symbol])
            is_old = state["version"] == 1
            slot = self._add(symbol, upgraded(state["watcher"]) if is_old else state["watcher"])
            if is_old:
                load_fields(self._tables.states[slot], state["kernel"])
                load_history(state["watcher"], view(self._histories.table, slot))
            else:
                unpack(Packed(**state["kernel"]), self._tables.states, slot)
                unpack(Packed(**state["history"]), self._histories.table, slot)
            self._tables.schedule(slot)
