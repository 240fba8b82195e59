"""What every detector is."""

from collections.abc import Iterable
from typing import Any, ClassVar

import msgspec

from aftershock import __version__
from aftershock.alerts import Alert, Kind, Severity, alert_id
from aftershock.engine.context import Context
from aftershock.engine.kernel.output import Bar, DayClose, Move
from aftershock.stats.levels import rounded_p_value
from aftershock.times import format_time


class Detector:
    """Watches one symbol. All that it remembers is in `state`, which is plain and bounded."""

    kind: ClassVar[Kind]
    state_type: ClassVar[type[msgspec.Struct]]

    def __init__(self, context: Context, stored: dict[str, Any]) -> None:
        self.context, self.symbol, self.settings = context, context.symbol, context.settings
        self.state: Any = msgspec.convert(stored, self.state_type)

    def on_move(self, move: Move) -> Iterable[Alert]:
        return ()

    def on_bar(self, bar: Bar) -> Iterable[Alert]:
        return ()

    def on_day_close(self, close: DayClose) -> Iterable[Alert]:
        return ()

    def on_alert(self, alert: Alert) -> None:
        """Hear of what any of the symbol's detectors has raised."""

    def status(self) -> dict[str, Any]:
        """Fields for the symbol's live state."""
        return {}

    def alert(
        self,
        ts_ns: int,
        detected_ns: int,
        *,
        statistic: float,
        threshold: float,
        p_value: float | None,
        summary: str,
        evidence: dict[str, Any],
    ) -> Alert:
        return Alert(
            id=alert_id(self.kind, self.symbol, ts_ns),
            kind=self.kind,
            symbol=self.symbol,
            ts=format_time(ts_ns),
            detected_ts=format_time(detected_ns),
            severity=Severity.of(statistic, threshold),
            statistic=round(statistic, 3),
            threshold=round(threshold, 3),
            p_value=None if p_value is None else rounded_p_value(p_value),
            summary=summary,
            evidence=evidence,
            version=__version__,
            settings=self.settings.model_dump(),
        )
