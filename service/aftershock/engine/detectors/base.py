"""What every detector is."""

from collections.abc import Iterable
from typing import Any, ClassVar

import msgspec

from aftershock import __version__
from aftershock.engine.detectors.context import Context
from aftershock.engine.kernel.observations import Bar, DayClose, ThresholdEvent
from aftershock.model.alerts import Alert, Kind, Severity, alert_id
from aftershock.model.times import format_time
from aftershock.stats.levels import rounded_p_value

AT_ONCE = 0


class Stateless(msgspec.Struct):
    pass


class Detector:
    """Watches one symbol. All that it adds to the history is in `state`, which is bounded."""

    kind: ClassVar[Kind]
    state_type: ClassVar[type[msgspec.Struct]]

    def __init__(self, context: Context, stored: dict[str, Any]) -> None:
        self.context, self.symbol, self.settings = context, context.symbol, context.settings
        self.state: Any = msgspec.convert(stored, self.state_type)

    def on_event(self, event: ThresholdEvent) -> Iterable[Alert]:
        return ()

    def on_bar(self, bar: Bar) -> Iterable[Alert]:
        return ()

    def wake_step(self) -> int:
        """From this judged step on, it must see every move and bar. Asked after bars and alerts.

        Whatever it says, it sees day closes, moves of a notable size, and bars that follow a gap,
        add an exceedance or may begin a burst. Seeing more than it asked for must change nothing.
        """
        return AT_ONCE

    def on_day_close(self, close: DayClose) -> Iterable[Alert]:
        return ()

    def on_stop(self) -> Iterable[Alert]:
        """The symbol is being reset or removed, so whatever is open must be ended."""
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
