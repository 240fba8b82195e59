"""The local jump test, online."""

from collections.abc import Iterator
from typing import Any

import msgspec

from aftershock.engine.detectors.base import AT_ONCE, Detector
from aftershock.engine.detectors.context import reversal
from aftershock.engine.evidence.movers import Mover
from aftershock.engine.history.bar_tape import LEAD_UP_NS
from aftershock.engine.history.event_scale import expected_events
from aftershock.engine.history.loop import NOTABLE_SIZE
from aftershock.engine.history.tape import tidy
from aftershock.engine.kernel.observations import Bar, DayClose, ThresholdEvent
from aftershock.model.alerts import Alert, Kind
from aftershock.model.times import NEVER, SECOND, format_time
from aftershock.stats.levels import critical_value, family_p_value

_ESCALATION = 2.0
_MOST_FOLLOW_UPS = 50


class Incident(msgspec.Struct):
    alert_id: str
    first: ThresholdEvent
    last_jump_ns: int
    strongest: float
    follow_ups: list[dict[str, Any]] = []


class JumpState(msgspec.Struct):
    incident: Incident | None = None
    alerts: int = 0


class JumpDetector(Detector):
    """Alerts when one threshold event is too large beside those before it.

    Zhao, Hong and Linton, "Jumps versus bursts", equation (30), with a trailing scale:

        Z = (|price after - price before| - widening) / expected event size

    Z is compared with the normal critical value that gives `jump_alpha` over the day's expected
    events. Later jumps of the same move join its incident, and are added to the alert when the
    incident ends.
    """

    kind = Kind.JUMP
    state_type = JumpState
    state: JumpState

    def on_event(self, event: ThresholdEvent) -> Iterator[Alert]:
        yield from self._end_incident_by(event.ts_ns)
        wake = self.context.rows.wake
        if (statistic := wake.relative_size) > NOTABLE_SIZE:
            threshold = critical_value(self.settings.jump_alpha, self._looks(event))
            wake.is_jump = statistic > threshold
            what = self.kind if wake.is_jump else "move"
            self.context.stream.movers.add(Mover(self.symbol, event.ts_ns, what, _change_bp(event)))
            if wake.is_jump:
                yield from self._report(event, statistic, threshold)

    def on_bar(self, bar: Bar) -> Iterator[Alert]:
        return self._end_incident_by(bar.ts_ns)

    def wake_step(self) -> int:
        return AT_ONCE if self.state.incident else NEVER

    def on_day_close(self, close: DayClose) -> Iterator[Alert]:
        if not self.context.trades_through(close):
            yield from self.on_stop()

    def on_stop(self) -> Iterator[Alert]:
        if self.state.incident:
            yield self._end_incident(self.state.incident)

    def status(self) -> dict[str, Any]:
        return {"jumps": self.state.alerts}

    def _looks(self, event: ThresholdEvent) -> float:
        return expected_events(self.context.rows.history.scale, event)

    def _report(self, event: ThresholdEvent, statistic: float, threshold: float) -> Iterator[Alert]:
        incident = self.state.incident
        # A far stronger jump is news in its own right, and must not wait inside a small one.
        if incident and statistic < _ESCALATION * incident.strongest:
            if len(incident.follow_ups) < _MOST_FOLLOW_UPS:
                follow_up = {"ts": format_time(event.ts_ns), "statistic": round(statistic, 3)}
                incident.follow_ups.append(follow_up | _size(event))
                incident.last_jump_ns = event.ts_ns
            incident.strongest = max(incident.strongest, statistic)
            return
        if incident:
            yield self._end_incident(incident)
        alert = self.alert(
            event.ts_ns,
            event.settled_ns,
            statistic=statistic,
            threshold=threshold,
            p_value=family_p_value(statistic, self._looks(event)),
            summary=_lead(self.symbol, event, 0),
            evidence=self._evidence(event),
        )
        self.state.alerts += 1
        self.state.incident = Incident(alert.id, event, event.ts_ns, statistic)
        yield self.context.cases.open(alert, event.ts_ns)

    def _evidence(self, event: ThresholdEvent) -> dict[str, Any]:
        return {
            **_size(event),
            "duration_s": event.duration_ns / SECOND,
            "price_source": "quotes" if event.spread_before or event.spread_after else "trades",
            "usual_spread": float(f"{event.usual_spread:.4g}") or None,
            "tick_size": event.tick_size or None,
            "sampling_threshold": tidy(event.threshold),
            "alpha": self.settings.jump_alpha,
            "expected_events": round(self._looks(event)),
            "follow_ups": [],
            **self.context.before(event.opened_ns, event.day, event.flow),
            "path": self.context.tape.path(event.ts_ns - LEAD_UP_NS, event.settled_ns),
        }

    def _end_incident_by(self, now_ns: int) -> Iterator[Alert]:
        incident = self.state.incident
        if incident and abs(now_ns - incident.last_jump_ns) >= self.settings.incident_s * SECOND:
            yield self._end_incident(incident)

    def _end_incident(self, incident: Incident) -> Alert:
        self.state.incident = None
        context, first = self.context, incident.first
        end_ns = incident.last_jump_ns + round(self.settings.incident_s * SECOND)
        after = context.tape.path(first.settled_ns + 1, end_ns)
        return context.cases.close(
            incident.alert_id,
            _lead(self.symbol, first, len(incident.follow_ups)),
            follow_ups=incident.follow_ups,
            path=context.cases.evidence(incident.alert_id)["path"] + after,
            moved_with=context.stream.movers.around(self.kind, self.symbol, first.ts_ns),
            **reversal(first.price_before, first.price_after, after[-1]["price"]) if after else {},
        )


def _change_bp(event: ThresholdEvent) -> float:
    return round(1e4 * (event.price_after / event.price_before - 1), 2)


def _size(event: ThresholdEvent) -> dict[str, Any]:
    change = event.price_after - event.price_before
    spread = max(event.usual_spread, event.tick_size) if event.usual_spread else None
    return {
        "direction": "up" if change > 0 else "down",
        "size_bp": abs(_change_bp(event)),
        "size_spreads": round(abs(change) / spread, 1) if spread else None,
        "price_before": tidy(event.price_before),
        "price_after": tidy(event.price_after),
    }


def _lead(symbol: str, event: ThresholdEvent, follow_ups: int) -> str:
    size, seconds = _size(event), event.duration_ns / SECOND
    text = f"{symbol} {'rose' if size['direction'] == 'up' else 'fell'}"
    text += f" {size['size_bp']:.{0 if size['size_bp'] >= 10 else 1}f} bp"
    text += f" ({size['size_spreads']:.0f} spreads)" if size["size_spreads"] else ""
    text += f" in {float(f'{seconds:.1g}'):g} s" if seconds >= 0.001 else " at once"
    if follow_ups:
        text += f", then jumped {'once more' if follow_ups == 1 else f'{follow_ups} more times'}"
    return text
