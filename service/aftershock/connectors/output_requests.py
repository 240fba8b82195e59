"""A message as the HTTP request that each kind of receiver expects."""

import base64
import hashlib
import hmac
import time
from collections.abc import Callable, Sequence
from typing import Any

import httpx
import msgspec

from aftershock.model.alerts import Alert, score_text
from aftershock.model.incidents import Incident
from aftershock.model.outputs import Message, Output, OutputType, ReviewNotice, Update, Worsening
from aftershock.model.reviews import Action
from aftershock.model.times import SECOND, format_time, parse_time

_ALERTMANAGER_PATH = "/api/v2/alerts"
_RESENDS_MISSED = 10  # before an open alert expires, which leaves time for a restart
_LISTED_IN_SLACK = 3
_LONGEST_REMARK = 500

_Link = Callable[[Alert | Incident], str | None]


def request_for(
    messages: Sequence[Message], output: Output, public_url: str | None
) -> httpx.Request:
    """Only Alertmanager takes more than one message."""

    def link(item: Alert | Incident) -> str | None:
        page = "alerts" if isinstance(item, Alert) else "incidents"
        return public_url and f"{public_url.rstrip('/')}/#/{page}/{item.id}"

    url, first = httpx.URL(output.url.get_secret_value()), messages[0]
    if output.type == OutputType.ALERTMANAGER:
        if not url.path.endswith(_ALERTMANAGER_PATH):
            url = url.copy_with(path=url.path.rstrip("/") + _ALERTMANAGER_PATH)
        content = [body for each in messages for body in _alertmanager(each, link, output.resend_s)]
    elif output.type == OutputType.SLACK:
        content = _slack(first, link)
    else:
        content = _webhook(first, link)
    body = msgspec.json.encode(content)
    its_id, now = message_id(first), str(int(time.time()))
    headers = {"content-type": "application/json", "user-agent": "aftershock"}
    headers |= {"webhook-id": its_id, "webhook-timestamp": now}
    signed = f"{its_id}.{now}.".encode() + body
    if digests := [hmac.digest(key, signed, "sha256") for key in output.signing_keys()]:
        headers["webhook-signature"] = " ".join(
            f"v1,{base64.b64encode(d).decode()}" for d in digests
        )
    headers |= {name.lower(): value.get_secret_value() for name, value in output.headers.items()}
    return httpx.Request("POST", url, headers=headers, content=body)


def message_id(message: Message) -> str:
    """The same on each retry.

    After a restore, a history's seq or an incident's revision may come again with other content,
    which a receiver must not drop as a repeat.
    """
    if isinstance(message, ReviewNotice):
        return f"review-{message.entry.seq}-{parse_time(message.entry.ts)}"
    item = message.item
    if isinstance(item, Alert):
        return f"{item.id}-{item.revision}"
    content = item.model_dump_json(exclude={"seq", "status", "assignee", "co_owners"})
    return f"{item.id}-{item.revision}-{hashlib.sha256(content.encode()).hexdigest()[:8]}"


def _webhook(message: Message, link: _Link) -> Any:
    if isinstance(message, ReviewNotice):
        return _webhook_review(message, link)
    item, before = message.item, message.before
    if isinstance(item, Alert):
        name, ts = f"alert.{item.kind}", item.detected_ts
    elif not isinstance(before, Incident):
        name, ts = "incident.opened", item.warned_ts
    elif item.end_ts and (item.merged_into or not (before.end_ts or message.worsened)):
        name, ts = "incident.merged" if item.merged_into else "incident.closed", item.end_ts
    else:
        name = "incident.lifted" if message.is_new_or_lifted else "incident.updated"
        ts = max([item.warned_ts, *(moment.ts for moment in item.timeline)])
    body = {"type": name, "timestamp": ts, "link": link(item), "data": item.model_dump(mode="json")}
    return body | ({"worsened": message.worsened} if message.worsened else {})


def _webhook_review(notice: ReviewNotice, link: _Link) -> Any:
    entry, shown = notice.entry, {"id", "severity", "score", "summary", "status", "assignee"}
    items = [each.model_dump(include=shown) | {"link": link(each)} for each in notice.highest]
    data = entry.model_dump(include={"action", "by", "assignee", "reason", "note"})
    data |= {"summary": _headline(notice), "of": f"{notice.noun}s", "count": notice.count}
    return {
        "type": f"review.{entry.action}",
        "timestamp": entry.ts,
        "link": items[0]["link"] if items else None,
        "data": data | {"items": items, "first_seq": entry.seq, "last_seq": notice.last_seq},
    }


def _headline(notice: ReviewNotice) -> str:
    entry = notice.entry
    what = f"an {notice.noun}" if notice.count == 1 else f"{notice.count:,} {notice.noun}s"
    if entry.action == Action.ASSIGN:
        text = f"{entry.by} assigned {what} to {entry.assignee}"
    else:
        text = f"{entry.by} escalated {what}"
    if remark := "; ".join(filter(None, [entry.reason, entry.note])):
        text += f": {remark[:_LONGEST_REMARK]}{'…' * (len(remark) > _LONGEST_REMARK)}"
    return text


def _slack(message: Message, link: _Link) -> Any:
    if isinstance(message, ReviewNotice):
        listed = message.highest[:_LISTED_IN_SLACK]
        lines = [_escaped(_headline(message)), *(_slack_line(each, "", link) for each in listed)]
        if listed and (more := message.count - len(listed)):
            lines.append(f"and {more:,} more")
        return {"text": "\n".join(lines), "mrkdwn": False}
    change = ""
    if (before := message.before) and before.severity != message.item.severity:
        change = f" (was {before.severity})"
    elif before:
        change = f" (worse: {message.worsened})" if message.worsened else " (update)"
    return {"text": _slack_line(message.item, change, link), "mrkdwn": False}


def _slack_line(item: Alert | Incident, change: str, link: _Link) -> str:
    what, ts = (item.kind, item.ts) if isinstance(item, Alert) else ("incident", item.start_ts)
    label = f"{item.severity} {what}{change}"
    if item.score is not None:
        label += f", score {score_text(item.score)}"
    text = _escaped(f"{label}, {ts[:19].replace('T', ' ')} UTC: {item.summary}")
    return f"{text} {url}" if (url := link(item)) else text


def _escaped(text: str) -> str:
    """A headline or a note must not become a mention or a disguised link."""
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _alertmanager(message: Message, link: _Link, resend_s: float) -> list[Any]:
    """Alertmanager tells alerts apart by their labels, so a revision updates the same alert.

    It notifies no one of an update. So the severity is a label, as is the revision that last made
    it worse. A lift then makes a second alert, and must resolve the first.
    """
    if isinstance(message, ReviewNotice):
        return [_alertmanager_review(message, link)]
    item, before = message.item, message.before
    bodies = [_alertmanager_item(item, message.worsening, link, _fires_for_s(message, resend_s))]
    if before and message.is_new_or_lifted:
        bodies.append(_alertmanager_item(before, message.worsening_before, link, 0))
    return bodies


def _fires_for_s(update: Update[Alert] | Update[Incident], resend_s: float) -> float | None:
    item = update.item
    facts = item.evidence if isinstance(item, Alert) else {"end_ts": item.end_ts}
    if "end_ts" not in facts:
        return None
    if not facts["end_ts"]:
        return _RESENDS_MISSED * resend_s
    return None if update.is_new_or_lifted else 0  # one that arrived resolved would notify no one


def _alertmanager_item(
    item: Alert | Incident, worsening: Worsening | None, link: _Link, fires_for_s: float | None
) -> Any:
    """Without `fires_for_s`, it fires for Alertmanager's `resolve_timeout`."""
    if isinstance(item, Alert):
        name = "Aftershock" + item.kind.title().replace("_", "")
        labels = {"alertname": name, "alert_id": item.id, "kind": item.kind, "symbol": item.symbol}
        shown = {"summary", "ts", "score", "statistic", "threshold", "p_value"}
        facts = item.model_dump(include=shown, exclude_none=True)
    else:
        scope, symbol = ("market", "*") if item.market_wide else ("symbol", item.symbols[0])
        labels = {"alertname": "AftershockIncident", "incident_id": item.id}
        labels |= {"scope": scope, "symbol": symbol}
        facts = item.model_dump(include={"summary", "score", "merged_into"}, exclude_none=True)
        facts |= {"ts": item.start_ts, "symbols": len(item.symbols)}
    if worsening:
        labels["revision"], facts["worsened"] = str(worsening.revision), worsening.reason
    body = _alertmanager_alert(labels | {"severity": item.severity}, facts, link(item))
    if fires_for_s is not None:
        # Alertmanager goes by the wall clock, and a burst's own times may be those of old ticks.
        now_ns = time.time_ns()
        body["startsAt"] = format_time(now_ns)
        body["endsAt"] = format_time(now_ns + round(fires_for_s * SECOND))
    return body


def _alertmanager_review(notice: ReviewNotice, link: _Link) -> Any:
    entry, highest = notice.entry, notice.highest
    labels = {"alertname": "AftershockReview", "review_id": message_id(notice)}
    labels |= entry.model_dump(include={"action", "assignee"}, exclude_none=True)
    facts = {"summary": _headline(notice), "ts": entry.ts}
    facts["description"] = "\n".join(each.summary for each in highest)
    return _alertmanager_alert(labels, facts, link(highest[0]) if highest else None)


def _alertmanager_alert(
    labels: dict[str, str], facts: dict[str, Any], url: str | None
) -> dict[str, Any]:
    annotations = {name: str(fact) for name, fact in facts.items()}
    return {"labels": labels, "annotations": annotations} | ({"generatorURL": url} if url else {})
