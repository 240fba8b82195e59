"""The Python side of one symbol: its tape and its detectors."""

from typing import Any

import msgspec

from aftershock.alerts import Alert
from aftershock.engine.detectors import DETECTORS
from aftershock.engine.kernel.output import Bar, Observation
from aftershock.engine.tape import Tape
from aftershock.settings import SymbolSettings


class Watcher:
    def __init__(self, symbol: str, settings: SymbolSettings, stored: dict[str, Any]) -> None:
        """`stored` is what `state` gave, or empty. A detector that it lacks starts afresh."""
        self.symbol = symbol
        self.settings = settings
        self._tape = msgspec.convert(stored.get("tape", {}), Tape)
        self._detectors = [kind(symbol, settings, self._tape) for kind in DETECTORS]
        for detector in self._detectors:
            detector.state = msgspec.convert(stored.get(detector.name, {}), detector.state_type)

    def observe(self, observation: Observation) -> list[Alert]:
        if isinstance(observation, Bar):
            self._tape.add_bar(observation)
            return [alert for each in self._detectors for alert in each.on_bar(observation)]
        self._tape.add_move(observation)
        return [alert for each in self._detectors for alert in each.on_move(observation)]

    def state(self) -> dict[str, Any]:
        return {"tape": self._tape} | {each.name: each.state for each in self._detectors}

    def status(self) -> dict[str, Any]:
        status = {"symbol": self.symbol, "calendar": self.settings.calendar}
        for detector in self._detectors:
            status |= detector.status()
        return status
