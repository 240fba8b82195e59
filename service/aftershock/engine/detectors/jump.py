"""The local jump test, online."""

from collections.abc import Iterator
from typing import Any

import msgspec

from aftershock.alerts import Alert, Kind, Severity, alert_id
from aftershock.engine.detectors.base import Detector
from aftershock.engine.event_scale import EventScale
from aftershock.engine.kernel.output import Bar, Move
from aftershock.engine.tape import LEAD_UP_NS, tidy
from aftershock.stats.levels import critical_value, family_p_value
from aftershock.times import SECOND, format_time

_LOWEST_CRITICAL_VALUE = 2.0  # below any that a valid `jump_alpha` gives; saves computing one
_ESCALATION = 2.0
_MOST_FOLLOW_UPS = 50


class Incident(msgspec.Struct):
    alert: dict[str, Any]
    last_jump_ns: int
    strongest: float
    path_end_ns: int
    follow_ups: list[dict[str, Any]] = []


class JumpState(msgspec.Struct):
    scale: EventScale = msgspec.field(default_factory=EventScale)
    incident: Incident | None = None
    alerts: int = 0


class JumpDetector(Detector):
    """Alerts when one threshold event is too large beside those before it.

    Zhao, Hong and Linton, "Jumps versus bursts", equation (30), with a trailing scale:

        Z = (|price after - price before| - widening / 2) / expected event size

    Widening is the spread in excess of the usual one, before and after: a midpoint moves that far
    when one side of the book is pulled. Z is compared with the normal critical value that gives
    `jump_alpha` over the day's expected events. Later jumps of the same move join its incident,
    and are added to the alert when the incident ends.
    """

    name = "jump"
    state_type = JumpState
    state: JumpState

    def on_move(self, move: Move) -> Iterator[Alert]:
        yield from self._end_incident_by(move.ts_ns)
        scale, statistic = self.state.scale, self._statistic(move)
        is_jump = statistic > _LOWEST_CRITICAL_VALUE and statistic > self._critical_value(move)
        if is_jump:
            yield from self._report(move, statistic)
        scale.learn(move, is_jump)

    def on_bar(self, bar: Bar) -> Iterator[Alert]:
        return self._end_incident_by(bar.ts_ns)

    def status(self) -> dict[str, Any]:
        return {"threshold_events": self.state.scale.events, "jumps": self.state.alerts}

    def _statistic(self, move: Move) -> float:
        if move.reopening:
            return 0.0
        spreads = (move.spread_before, move.spread_after)
        widening = sum(max(spread - move.usual_spread, 0) for spread in spreads)
        size = abs(move.price_after - move.price_before) - widening / 2
        return size / self.state.scale.expected_size(move)

    def _critical_value(self, move: Move) -> float:
        return critical_value(self.settings.jump_alpha, self.state.scale.expected_events(move))

    def _report(self, move: Move, statistic: float) -> Iterator[Alert]:
        incident = self.state.incident
        # A far stronger jump is news in its own right, and must not wait inside a small one.
        if incident and statistic < _ESCALATION * incident.strongest:
            if len(incident.follow_ups) < _MOST_FOLLOW_UPS:
                follow_up = {"ts": format_time(move.ts_ns), "statistic": round(statistic, 3)}
                incident.follow_ups.append(follow_up | _size(move))
                incident.last_jump_ns = move.ts_ns
            incident.strongest = max(incident.strongest, statistic)
            return
        if incident:
            yield self._end_incident(incident)
        alert = self._alert(move, statistic)
        self.state.alerts += 1
        self.state.incident = Incident(
            alert.model_dump(mode="json"), move.ts_ns, statistic, move.settled_ns
        )
        yield alert

    def _alert(self, move: Move, statistic: float) -> Alert:
        threshold, events = self._critical_value(move), self.state.scale.expected_events(move)
        evidence = _size(move) | {
            "duration_s": move.duration_ns / SECOND,
            "price_source": "quotes" if move.spread_before or move.spread_after else "trades",
            "usual_spread": float(f"{move.usual_spread:.4g}") or None,
            "tick_size": move.tick_size or None,
            "sampling_threshold": tidy(move.threshold),
            "alpha": self.settings.jump_alpha,
            "expected_events": round(events),
            "follow_ups": [],
            "path": self.tape.path(min(move.ts_ns - LEAD_UP_NS, move.opened_ns), move.settled_ns),
        }
        return Alert(
            id=alert_id(Kind.JUMP, self.symbol, move.ts_ns),
            kind=Kind.JUMP,
            symbol=self.symbol,
            ts=format_time(move.ts_ns),
            detected_ts=format_time(move.settled_ns),
            severity=Severity.of(statistic, threshold),
            statistic=round(statistic, 3),
            threshold=round(threshold, 3),
            p_value=float(f"{family_p_value(statistic, events):.3g}"),
            summary=_summary(self.symbol, evidence),
            evidence=evidence,
        )

    def _end_incident_by(self, now_ns: int) -> Iterator[Alert]:
        incident = self.state.incident
        if incident and abs(now_ns - incident.last_jump_ns) >= self.settings.incident_s * SECOND:
            yield self._end_incident(incident)

    def _end_incident(self, incident: Incident) -> Alert:
        self.state.incident = None
        alert = Alert(**incident.alert)
        after = self.tape.path(incident.path_end_ns + 1, incident.path_end_ns + LEAD_UP_NS)
        facts = {"follow_ups": incident.follow_ups, "path": alert.evidence["path"] + after}
        return alert.revised(_summary(self.symbol, alert.evidence | facts), **facts)


def _size(move: Move) -> dict[str, Any]:
    change = move.price_after - move.price_before
    spread = max(move.usual_spread, move.tick_size) if move.usual_spread else None
    return {
        "direction": "up" if change > 0 else "down",
        "size_bp": round(1e4 * abs(change) / move.price_before, 2),
        "size_spreads": round(abs(change) / spread, 1) if spread else None,
        "price_before": tidy(move.price_before),
        "price_after": tidy(move.price_after),
    }


def _summary(symbol: str, evidence: dict[str, Any]) -> str:
    size_bp, spreads, seconds = (evidence[k] for k in ("size_bp", "size_spreads", "duration_s"))
    text = f"{symbol} {'rose' if evidence['direction'] == 'up' else 'fell'}"
    text += f" {size_bp:.{0 if size_bp >= 10 else 1}f} bp"
    text += f" ({spreads:.0f} spreads)" if spreads else ""
    text += f" in {seconds:.1g} s" if seconds >= 0.001 else " at once"
    if count := len(evidence["follow_ups"]):
        text += f", then jumped {'once more' if count == 1 else f'{count} more times'}"
    return text
