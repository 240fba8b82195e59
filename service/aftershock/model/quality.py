"""Alerts about the input, and not the market."""

from typing import Any

from aftershock import __version__
from aftershock.model.alerts import Alert, Kind, Severity, alert_id
from aftershock.model.times import format_time


def quality_alert_at(
    at_ns: int,
    symbol: str,
    summary: str,
    *,
    statistic: float,
    threshold: float,
    evidence: dict[str, Any],
    severity: Severity = Severity.WARNING,
    settings: dict[str, Any] | None = None,
    key: str | None = None,
) -> Alert:
    """Its id is from its time and its `key`, which is by default its summary."""
    return Alert(
        id=alert_id(Kind.DATA_QUALITY, key or summary, at_ns),
        kind=Kind.DATA_QUALITY,
        symbol=symbol,
        ts=format_time(at_ns),
        detected_ts=format_time(at_ns),
        severity=severity,
        statistic=statistic,
        threshold=threshold,
        p_value=None,
        summary=summary,
        evidence=evidence,
        version=__version__,
        settings=settings or {},
    )
