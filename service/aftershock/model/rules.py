"""Rules: for some symbols and kinds, the least score or size that warns."""

from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BaseModel, Field

from aftershock.model.alerts import Alert, Kind, Severity, Timestamp
from aftershock.model.patterns import matches, parts_of

_EVIDENCE_TIMES = ("as_of_ts", "extreme_ts", "end_ts")


class RuleTerms(BaseModel):
    symbol: str | None
    kind: Kind | None
    min_score: float | None
    min_size_bp: float | None

    def covers(self, symbol: str, kind: str, *, has_size: bool) -> bool:
        """A rule with only a size has nothing to say of an alert that has none."""
        return (
            self.kind in (None, kind)
            and (has_size or self.min_score is not None)
            and matches(self.symbol or "*", symbol)
        )

    def warns(self, score: float, size_bp: float | None) -> bool:
        is_large = size_bp is None or size_bp >= (self.min_size_bp or 0)
        return is_large and score >= (self.min_score or 0)


class Rule(RuleTerms):
    """An alert that it covers warns if it reaches each of its levels, and is `info` otherwise."""

    id: int
    ts: Timestamp = Field(description="When it was last saved.")
    by: str
    reason: str | None


def in_precedence(rules: Iterable[Rule]) -> list[Rule]:
    """The most specific first: by symbol, then by kind, and then the later added."""

    def of_pattern(pattern: str) -> tuple[bool, int]:
        fixed = len(pattern) - pattern.count("*") - pattern.count("?")
        return fixed == len(pattern), fixed

    def specificity(rule: Rule) -> tuple[bool, int, int, bool, int]:
        parts = parts_of(rule.symbol or "*")
        return *min(map(of_pattern, parts)), -len(parts), rule.kind is not None, rule.id

    return sorted(rules, key=specificity, reverse=True)


def deciding(rules: Sequence[Rule], symbol: str, kind: str, *, has_size: bool) -> Rule | None:
    """`rules` are in order of precedence."""
    return next((rule for rule in rules if rule.covers(symbol, kind, has_size=has_size)), None)


def ruled(alert: Alert, before: Alert | None, rules: Sequence[Rule]) -> Alert:
    """The engine's alert as the rules rank it. `before` is its last stored revision."""
    if alert.score is None:
        return alert
    if before and before.severity != Severity.INFO:
        # Whether it warns is settled. From here its score alone may make it critical.
        decided_by = (before.settings or {}).get("rule")
        return _naming(alert, decided_by) if decided_by else alert
    size_bp = None if alert.change_bp is None else abs(alert.change_bp)
    if not (rule := deciding(rules, alert.symbol, alert.kind, has_size=size_bp is not None)):
        return alert
    rank: dict[str, Any] = {"severity": Severity.INFO, "warned_ts": None}
    if rule.warns(alert.score, size_bp):
        rank["severity"] = max(alert.severity, Severity.WARNING, key=list(Severity).index)
        rank["warned_ts"] = _revised_ts(alert) if alert.revision else alert.detected_ts
    terms = rule.model_dump(mode="json", include={"id", *RuleTerms.model_fields})
    return _naming(alert.model_copy(update=rank), terms)


def _naming(alert: Alert, rule: dict[str, Any]) -> Alert:
    return alert.model_copy(update={"settings": (alert.settings or {}) | {"rule": rule}})


def _revised_ts(alert: Alert) -> str:
    """A revision has no time of its own, so this is the latest event time that it tells of."""
    evidence = alert.evidence
    times: list[str | None] = [alert.warned_ts, *map(evidence.get, _EVIDENCE_TIMES)]
    times += [point["ts"] for point in (evidence.get("path") or [])[-1:]]
    return max([alert.detected_ts, *filter(None, times)])
