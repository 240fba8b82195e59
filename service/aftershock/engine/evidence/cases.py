"""Jump and burst alerts that are still gathering facts, and the sentence that tells them."""

from typing import Any

import msgspec

from aftershock.engine.evidence.news import AWAITED_NS, describe, is_near
from aftershock.model.alerts import Alert
from aftershock.model.events import News
from aftershock.model.times import NEVER

_NOTABLE_EXCESS = 0.5
_HEADLINE_LENGTH = 80
_MOST_STORIES = 20


class Case(msgspec.Struct):
    alert: Alert
    ts_ns: int
    lead: str  # the detector's part of the summary
    closed: bool = False
    closed_revision: int = 0


class Cases(msgspec.Struct):
    by_id: dict[str, Case] = {}

    def open(self, alert: Alert, ts_ns: int) -> Alert:
        """`alert.summary` is the lead, to which the context in its evidence is added."""
        told = alert.model_copy(update={"summary": _summary(alert.summary, alert.evidence)})
        self.by_id[alert.id] = Case(told, ts_ns, alert.summary)
        return told

    def evidence(self, alert_id: str) -> dict[str, Any]:
        return self.by_id[alert_id].alert.evidence

    def is_closed(self, alert: Alert) -> bool:
        """Is this revision the detector's last word, or a later one?"""
        case = self.by_id.get(alert.id)
        return case is not None and case.closed and alert.revision >= case.closed_revision

    def close(self, alert_id: str, lead: str, **facts: Any) -> Alert:
        """The detector's last word. News may still follow."""
        case = self.by_id[alert_id]
        case.lead, case.closed, case.closed_revision = lead, True, case.alert.revision + 1
        return _revise(case, facts)

    def add_news(self, news: News) -> list[Alert]:
        revised = []
        for alert_id, case in self.by_id.items():
            known = self.evidence(alert_id)["news"]
            is_new = describe(news) not in known and len(known) < _MOST_STORIES
            if is_new and is_near(news, case.ts_ns):
                revised.append(_revise(case, {"news": [*known, describe(news)]}))
        return revised

    def forget_finished(self, now_ns: int) -> None:
        for alert_id, case in list(self.by_id.items()):
            if case.closed and abs(now_ns - case.ts_ns) > AWAITED_NS:
                del self.by_id[alert_id]

    def first_finishes_ns(self) -> int:
        ends_ns = [case.ts_ns + AWAITED_NS for case in self.by_id.values() if case.closed]
        return min(ends_ns) if ends_ns else NEVER


def _revise(case: Case, facts: dict[str, Any]) -> Alert:
    case.alert = case.alert.revised(_summary(case.lead, case.alert.evidence | facts), **facts)
    return case.alert


def _summary(lead: str, evidence: dict[str, Any]) -> str:
    clauses = [lead, _liquidity(evidence), _news(evidence["news"])]
    if evidence["reversed"]:
        clauses.append("since reversed")
    return naming_movers("; ".join(filter(None, clauses)), evidence["moved_with"] or [])


def naming_movers(summary: str, moved_with: list[dict[str, Any]]) -> str:
    if not (others := [mover["symbol"] for mover in moved_with]):
        return summary
    return f"{summary}; moved with {', '.join(others[:3])}{' and others' * (len(others) > 3)}"


def _liquidity(evidence: dict[str, Any]) -> str:
    names = {"ds": "spread", "dv": "volume", "do": "imbalance"}
    known = {name: evidence[key] for key, name in names.items() if evidence[key] is not None}
    raised = [
        f"{name} {1 + excess:.{1 if excess < 9 else 0}f}×".replace(".0×", "×")
        for name, excess in known.items()
        if excess >= _NOTABLE_EXCESS
    ]
    if not raised:
        return f"no rise in {' or '.join(list(known)[:2])}" if known else ""
    return " and ".join(filter(None, [", ".join(raised[:-1]), raised[-1]])) + " usual"


def _news(stories: list[dict[str, Any]]) -> str:
    if not stories:
        return "no news"
    top = max(stories, key=lambda story: (story["relevance"], abs(story["nss"])))
    headline = "".join(char if char.isprintable() else " " for char in top["headline"])
    if len(headline) > _HEADLINE_LENGTH:
        headline = headline[: _HEADLINE_LENGTH - 1] + "…"
    return f"news ({top['nss']:+.2f})" + (f': "{headline}"' if headline else "")
