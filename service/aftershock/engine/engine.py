"""`process(batch) -> alerts`, and the state that lets it carry on elsewhere."""

from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from aftershock.alerts import Alert
from aftershock.engine.calendars import trading_periods
from aftershock.engine.context import Finding, Records, Stream
from aftershock.engine.market import MarketTables
from aftershock.engine.movers import Movers
from aftershock.engine.status import SymbolStatus, kernel_status
from aftershock.engine.watcher import Watcher
from aftershock.errors import InputError
from aftershock.events import Batch
from aftershock.settings import Settings

STATE_VERSION = 1


@dataclass
class Checkpoint:
    """Engine state as MessagePack documents with named fields, each marked with its version."""

    stream: bytes | None = None
    symbols: dict[str, bytes] = field(default_factory=dict)
    statuses: dict[str, SymbolStatus] = field(default_factory=dict)
    records: Records = field(default_factory=Records)
    stream_ns: int = 0


class Engine:
    """The same events in the same order give the same alerts, however they are batched."""

    def __init__(
        self, settings: Settings, stored: Checkpoint | None = None, *, whole_market: bool = True
    ) -> None:
        """Without the `whole_market`, what depends on other symbols is left to `MarketWide`."""
        self._settings, self._whole_market = settings, whole_market
        self._tables = MarketTables()
        self._tables.compile()
        self._stream = Stream()
        self._watchers: list[Watcher] = []
        for symbol in (None, *settings.symbols):
            trading_periods(settings.for_symbol(symbol).calendar)  # an unknown one fails now
        if stored:
            self._restore(stored)

    def process(self, batch: Batch) -> list[Alert]:
        """New alerts and revisions of earlier ones, in the order of their decisions."""
        self._add_new_symbols(batch)
        alerts = []
        for slot, now_ns, observation in self._tables.run(batch):
            self._stream.now_ns = now_ns
            found = self._watchers[slot].observe(observation)
            alerts += found if self._whole_market else self._hand_over(found)
        return alerts

    def checkpoint(self) -> Checkpoint:
        """The stream's state, and the symbols and records that are new since the last call."""
        stream = {"clock": self._tables.dump_stream(), "movers": self._stream.movers}
        checkpoint = Checkpoint(
            pack_state(stream), records=self.take_records(), stream_ns=self._tables.now_ns
        )
        for slot in self._tables.take_changed():
            watcher, kernel = self._watchers[slot], self._tables.dump(slot)
            state = {"slot": slot, "kernel": kernel, "watcher": watcher.state()}
            checkpoint.symbols[watcher.symbol] = pack_state(state)
            checkpoint.statuses[watcher.symbol] = _status(watcher, kernel)
        return checkpoint

    def statuses(self) -> dict[str, SymbolStatus]:
        return {
            w.symbol: _status(w, self._tables.dump(slot)) for slot, w in enumerate(self._watchers)
        }

    def take_records(self) -> Records:
        records, self._stream.records = self._stream.records, Records()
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

    def _add_new_symbols(self, batch: Batch) -> None:
        known = self._tables.slots
        if all(symbol in known for symbol in batch.symbols if symbol):  # a pulse has none
            return
        # In order of first tick, so that slots do not depend on how events were batched.
        codes, first_rows = np.unique(batch.columns.symbol, return_index=True)
        for code in codes[np.argsort(first_rows)]:
            if batch.symbols[code] and batch.symbols[code] not in known:
                self._add(batch.symbols[code], {})

    def _add(self, symbol: str, stored: dict[str, Any]) -> int:
        settings = self._settings.for_symbol(symbol)
        self._watchers.append(Watcher(symbol, settings, self._stream, stored))
        return self._tables.add(symbol, settings)

    def _restore(self, stored: Checkpoint) -> None:
        if stored.stream:
            stream = unpack_state(stored.stream)
            self._tables.load_stream(stream["clock"])
            self._stream.movers = msgspec.convert(stream["movers"], Movers)
        states = {symbol: unpack_state(state) for symbol, state in sorted(stored.symbols.items())}
        for symbol, state in sorted(states.items(), key=lambda item: item[1]["slot"]):
            self._tables.load(self._add(symbol, state["watcher"]), state["kernel"])


def _status(watcher: Watcher, kernel: dict[str, Any]) -> SymbolStatus:
    return SymbolStatus(**watcher.status(), **kernel_status(kernel))


def pack_state(state: dict[str, Any]) -> bytes:
    return msgspec.msgpack.encode({"version": STATE_VERSION} | state)


def unpack_state(packed: bytes) -> dict[str, Any]:
    state: dict[str, Any] = msgspec.msgpack.decode(packed)
    if state["version"] > STATE_VERSION:
        raise InputError("the stored engine state is from a newer release: upgrade aftershock")
    return state
