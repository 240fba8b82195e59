"""An alert as the HTTP request that each kind of receiver expects."""

import base64
import hmac
import time
from collections.abc import Sequence
from typing import Any

import httpx
import msgspec

from aftershock.model.alerts import Alert
from aftershock.model.outputs import Output, OutputType
from aftershock.model.times import SECOND, format_time

_ALERTMANAGER_PATH = "/api/v2/alerts"
_RESENDS_MISSED = 10  # before an open alert expires, which leaves time for a restart


def request_for(alerts: Sequence[Alert], output: Output, public_url: str | None) -> httpx.Request:
    """Only Alertmanager takes more than one alert."""

    def link(alert: Alert) -> str | None:
        return public_url and f"{public_url.rstrip('/')}/#/alerts/{alert.id}"

    url, first = httpx.URL(output.url.get_secret_value()), alerts[0]
    if output.type == OutputType.ALERTMANAGER:
        if not url.path.endswith(_ALERTMANAGER_PATH):
            url = url.copy_with(path=url.path.rstrip("/") + _ALERTMANAGER_PATH)
        content = [_alertmanager(alert, link(alert), output.resend_s) for alert in alerts]
    else:
        content = (_slack if output.type == OutputType.SLACK else _webhook)(first, link(first))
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


def _slack(alert: Alert, link: str | None) -> Any:
    label = f"{alert.severity} {alert.kind}{' (update)' * bool(alert.revision)}"
    text = f"{label}, {alert.ts[:19].replace('T', ' ')} UTC: {alert.summary}"
    # A headline must not become a mention, a disguised link or bold type.
    escaped = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return {"text": f"{escaped} {link}" if link else escaped, "mrkdwn": False}


def _alertmanager(alert: Alert, link: str | None, resend_s: float) -> Any:
    """Alertmanager tells alerts apart by their labels, so a revision updates the same alert."""
    name = "Aftershock" + alert.kind.title().replace("_", "")
    labels = {"alertname": name, "alert_id": alert.id} | alert.model_dump(
        include={"kind", "symbol", "severity"}
    )
    facts = alert.model_dump(
        include={"summary", "ts", "statistic", "threshold", "p_value"}, exclude_none=True
    )
    annotations = {name: str(fact) for name, fact in facts.items()}
    body: dict[str, Any] = {"labels": labels, "annotations": annotations}
    if "end_ts" in alert.evidence:
        # Alertmanager goes by the wall clock, and a burst's own times may be those of old ticks.
        now_ns = time.time_ns()
        left_s = 0 if alert.evidence["end_ts"] else _RESENDS_MISSED * resend_s
        body["startsAt"] = format_time(now_ns)
        body["endsAt"] = format_time(now_ns + round(left_s * SECOND))
    return body | ({"generatorURL": link} if link else {})
