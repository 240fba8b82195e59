"""How far an alert or an incident had gone when it was reviewed. A decision covers no more.

Every review, merge, undo and output asks `excess` whether something has gone beyond what was seen.
"""

from typing import NamedTuple

from aftershock.model.alerts import SHARP_KINDS, Alert, Kind, Severity, score_text
from aftershock.model.incidents import Incident
from aftershock.model.times import NEVER, SECOND, parse_time

_WORSE = 2  # times
_ONE_EVENT_NS = 60 * SECOND  # within which the detectors' alerts about one event begin
_ONE_MESSAGE_NS = 600 * SECOND  # so that a wild hour does not bring a message a minute


class Extent(NamedTuple):
    """How far an alert or an incident had gone at one revision."""

    severity: Severity
    score: float | None
    alert_score: float | None  # of its highest alert, which an incident's breadth could hide
    size_bp: float | None  # of its largest jump, price move or gap
    critical_ns: int  # when its latest critical alert began, or 0
    until_ns: int  # an alert that begins after this is about another event

    def as_announced(self) -> "Extent":
        """For when the service has told of it, and no one has reviewed it since."""
        return self._replace(until_ns=min(self.until_ns + _ONE_MESSAGE_NS, NEVER))


def excess(seen: Extent, now: Extent) -> str | None:
    """How it has gone beyond what was seen, in words. None if it has not.

    >>> seen = Extent(Severity.CRITICAL, 6.0, 6.0, 130, 0, NEVER)
    >>> excess(seen, seen._replace(score=11.9)), excess(seen, seen._replace(score=12.0))
    (None, 'its score rose from 6.0 to 12')
    """
    if now.severity in seen.severity.and_above()[1:]:
        return f"it rose from {seen.severity} to {now.severity}"
    if now.severity == Severity.INFO:
        return None
    for name, before, after in (
        ("its score", seen.score, now.score),
        ("its highest alert's score", seen.alert_score, now.alert_score),
    ):
        if before and after and after >= _WORSE * before:
            return f"{name} rose from {score_text(before)} to {score_text(after)}"
    if now.severity != Severity.CRITICAL:
        return None
    # A slide can go far without raising a score that was set by its first second.
    if seen.size_bp and now.size_bp and now.size_bp >= _WORSE * seen.size_bp:
        return f"its largest move grew from {seen.size_bp / 100:.2f}% to {now.size_bp / 100:.2f}%"
    return "a separate critical event joined it" if now.critical_ns > seen.until_ns else None


def extent_of(item: Alert | Incident) -> Extent:
    if isinstance(item, Alert):
        size_bp = item.change_bp and abs(item.change_bp)
        return alert_extent(item.kind, item.severity, item.score, size_bp, parse_time(item.ts))
    warnings = [each for each in item.timeline if each.severity != Severity.INFO]
    critical = [each.ts for each in warnings if is_critical_event(each.kind, each.severity)]
    return Extent(
        item.severity,
        item.score,
        max(each.score or 0 for each in warnings or item.timeline),
        max((each.size_bp for each in warnings if each.size_bp), default=None),
        parse_time(max(critical)) if critical else 0,
        parse_time(max([item.last_ts, *critical])) + _ONE_EVENT_NS,
    )


def alert_extent(
    kind: str, severity: Severity, score: float | None, size_bp: float | None, ts_ns: int
) -> Extent:
    critical_ns = ts_ns if is_critical_event(kind, severity) else 0
    return Extent(
        severity, score, score, size_bp if kind in SHARP_KINDS else None, critical_ns, NEVER
    )


def is_critical_event(kind: str, severity: Severity) -> bool:
    """A day's verdict or a break sums up events that have had alerts of their own."""
    return severity == Severity.CRITICAL and kind not in (Kind.DAILY_JUMP, Kind.JUMP_BREAK)
