"""What every detector is."""

from collections.abc import Iterable
from typing import Any, ClassVar

import msgspec

from aftershock.alerts import Alert
from aftershock.engine.kernel.output import Bar, Move
from aftershock.engine.tape import Tape
from aftershock.settings import SymbolSettings


class Detector:
    """Watches one symbol. All that it remembers is in `state`, which is plain and bounded."""

    name: ClassVar[str]
    state_type: ClassVar[type[msgspec.Struct]]

    def __init__(self, symbol: str, settings: SymbolSettings, tape: Tape) -> None:
        self.symbol = symbol
        self.settings = settings
        self.tape = tape
        self.state: Any = self.state_type()

    def on_move(self, move: Move) -> Iterable[Alert]:
        return ()

    def on_bar(self, bar: Bar) -> Iterable[Alert]:
        return ()

    def status(self) -> dict[str, Any]:
        """Fields for the symbol's live state."""
        return {}
