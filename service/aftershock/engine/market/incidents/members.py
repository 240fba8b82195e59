"""What an incident needs to know of each of its alerts."""

import msgspec

from aftershock.model.alerts import SHARP_KINDS, Alert, Kind, Severity
from aftershock.model.times import parse_time

MOVE_KINDS = SHARP_KINDS | {Kind.BURST}  # those that show whether symbols move together
# An alert from a detector without scores counts as the least that has its severity.
_LEAST_SCORES = {Severity.INFO: 0.0, Severity.WARNING: 2.5, Severity.CRITICAL: 5.0}


class Member(msgspec.Struct, gc=False):
    """One alert of an incident."""

    alert_id: str
    revision: int
    symbol: str
    kind: str
    ts_ns: int  # of what it is about, which for a day's verdict is that day's largest move
    active_ns: int  # the last time that it was known to be going on
    warned_ns: int  # 0 while it is `info`
    detected_ns: int
    score: float
    severity: Severity
    change_bp: float | None  # signed
    text: str
    muted: bool
    leader: str | None = None  # of a `cross_excitation`
    in_wave: bool = False  # it is one of the moves that make its incident market-wide
    incident_id: str | None = None
    is_open: bool = False  # so it may yet grow

    @property
    def size_bp(self) -> float | None:
        """Of a move from one price to another."""
        return abs(self.change_bp) if self.change_bp and self.kind in SHARP_KINDS else None

    @property
    def order(self) -> tuple[int, str, str]:
        """By time, and the same whichever was stored first."""
        return self.ts_ns, self.symbol, self.alert_id

    @property
    def rank(self) -> tuple[int, float, bool, str]:
        """A rule may have put its severity out of step with its score."""
        return (
            -len(self.severity.and_above()),
            self.score,
            self.kind == Kind.PRICE_MOVE,
            self.alert_id,
        )


def member_of(alert: Alert) -> Member:
    evidence = alert.evidence
    ts_ns = parse_time(evidence.get("largest_event_ts") or alert.ts)
    extreme_ns = parse_time(evidence.get("extreme_ts") or alert.ts)
    return Member(
        alert_id=alert.id,
        revision=alert.revision,
        symbol=alert.symbol,
        kind=alert.kind.value,
        ts_ns=ts_ns,
        active_ns=max(ts_ns, extreme_ns) if "extreme_ts" in evidence else ts_ns,
        warned_ns=parse_time(alert.warned_ts) if alert.warned_ts else 0,
        detected_ns=parse_time(alert.detected_ts),
        score=_LEAST_SCORES[alert.severity] if alert.score is None else alert.score,
        severity=alert.severity,
        change_bp=alert.change_bp if alert.kind in MOVE_KINDS else None,
        # What follows the first clause is context, such as the news.
        text=alert.symbol + alert.summary.removeprefix(alert.symbol).partition("; ")[0]
        if alert.summary.startswith(alert.symbol)
        else alert.summary,
        muted=alert.muted,
        leader=evidence.get("source") if alert.kind == Kind.CROSS_EXCITATION else None,
        is_open=alert.is_open,
    )
