"""An alert as the HTTP request that each kind of receiver expects."""

import base64
import hmac
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import httpx
import msgspec

from aftershock.model.alerts import Alert, score_text
from aftershock.model.outputs import Output, OutputType
from aftershock.model.times import SECOND, format_time

_ALERTMANAGER_PATH = "/api/v2/alerts"
_RESENDS_MISSED = 10  # before an open alert expires, which leaves time for a restart


class Update(NamedTuple):
    """A revision to send, and the last one that this receiver had, if any."""

    alert: Alert
    before: Alert | None

    @property
    def is_new_or_lifted(self) -> bool:
        return self.before is None or self.before.severity != self.alert.severity


def request_for(updates: Sequence[Update], output: Output, public_url: str | None) -> httpx.Request:
    """Only Alertmanager takes more than one update."""

    def link(alert: Alert) -> str | None:
        return public_url and f"{public_url.rstrip('/')}/#/alerts/{alert.id}"

    url, first = httpx.URL(output.url.get_secret_value()), updates[0].alert
    if output.type == OutputType.ALERTMANAGER:
        if not url.path.endswith(_ALERTMANAGER_PATH):
            url = url.copy_with(path=url.path.rstrip("/") + _ALERTMANAGER_PATH)
        content = [
            body
            for update in updates
            for body in _alertmanager(update, link(update.alert), output.resend_s)
        ]
    elif output.type == OutputType.SLACK:
        content = _slack(updates[0], link(first))
    else:
        content = _webhook(first, link(first))
    body = msgspec.json.encode(content)
    message_id, now = f"{first.id}-{first.revision}", str(int(time.time()))
    headers = {"content-type": "application/json", "user-agent": "aftershock"}
    headers |= {"webhook-id": message_id, "webhook-timestamp": now}
    signed = f"{message_id}.{now}.".encode() + body
    if digests := [hmac.digest(key, signed, "sha256") for key in output.signing_keys()]:
        headers["webhook-signature"] = " ".join(
            f"v1,{base64.b64encode(d).decode()}" for d in digests
        )
    headers |= {name.lower(): value.get_secret_value() for name, value in output.headers.items()}
    return httpx.Request("POST", url, headers=headers, content=body)


def _webhook(alert: Alert, link: str | None) -> Any:
    data = alert.model_dump(mode="json")
    return {
        "type": f"alert.{alert.kind}",
        "timestamp": alert.detected_ts,
        "link": link,
        "data": data,
    }


def _slack(update: Update, link: str | None) -> Any:
    alert, before = update
    label = f"{alert.severity} {alert.kind}"
    if before:
        label += f" (was {before.severity})" if update.is_new_or_lifted else " (update)"
    if alert.score is not None:
        label += f", score {score_text(alert.score)}"
    text = f"{label}, {alert.ts[:19].replace('T', ' ')} UTC: {alert.summary}"
    # A headline must not become a mention, a disguised link or bold type.
    escaped = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return {"text": f"{escaped} {link}" if link else escaped, "mrkdwn": False}


def _alertmanager(update: Update, link: str | None, resend_s: float) -> list[Any]:
    """Alertmanager tells alerts apart by their labels, so a revision updates the same alert.

    Severity is a label. A lift therefore makes a second alert, and must resolve the first.
    """
    alert, before = update
    fires_for_s: float | None = None
    if "end_ts" in alert.evidence and not alert.evidence["end_ts"]:
        fires_for_s = _RESENDS_MISSED * resend_s
    elif "end_ts" in alert.evidence and not update.is_new_or_lifted:
        # Only then: an alert that arrived resolved would notify no one.
        fires_for_s = 0
    bodies = [_alertmanager_alert(alert, link, fires_for_s)]
    if before and update.is_new_or_lifted:
        bodies.append(_alertmanager_alert(before, link, 0))
    return bodies


def _alertmanager_alert(alert: Alert, link: str | None, fires_for_s: float | None) -> Any:
    """Without `fires_for_s`, it fires for Alertmanager's `resolve_timeout`."""
    name = "Aftershock" + alert.kind.title().replace("_", "")
    labels = {"alertname": name, "alert_id": alert.id} | alert.model_dump(
        include={"kind", "symbol", "severity"}
    )
    facts = alert.model_dump(
        include={"summary", "ts", "score", "statistic", "threshold", "p_value"}, exclude_none=True
    )
    annotations = {name: str(fact) for name, fact in facts.items()}
    body: dict[str, Any] = {"labels": labels, "annotations": annotations}
    if fires_for_s is not None:
        # Alertmanager goes by the wall clock, and a burst's own times may be those of old ticks.
        now_ns = time.time_ns()
        body["startsAt"] = format_time(now_ns)
        body["endsAt"] = format_time(now_ns + round(fires_for_s * SECOND))
    return body | ({"generatorURL": link} if link else {})
