"""An alert as the HTTP request that each kind of receiver expects."""

import base64
import hmac
import time
from typing import Any

import httpx
import msgspec

from aftershock.alerts import Alert
from aftershock.outputs import Output, OutputType

_ALERTMANAGER_PATH = "/api/v2/alerts"


def request_for(alert: Alert, output: Output, public_url: str | None) -> httpx.Request:
    url = httpx.URL(output.url.get_secret_value())
    if output.type == OutputType.ALERTMANAGER and not url.path.endswith(_ALERTMANAGER_PATH):
        url = url.copy_with(path=url.path.rstrip("/") + _ALERTMANAGER_PATH)
    link = public_url and f"{public_url.rstrip('/')}/#/alerts/{alert.id}"
    body = msgspec.json.encode(_BODIES[output.type](alert, link))
    message_id, now = f"{alert.id}-{alert.revision}", str(int(time.time()))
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


def _alertmanager(alert: Alert, link: str | None) -> Any:
    """Labels are the identity, so a revision updates its alert. It starts when it is received."""
    name = "Aftershock" + alert.kind.title().replace("_", "")
    labels = {"alertname": name, "alert_id": alert.id} | alert.model_dump(
        include={"kind", "symbol", "severity"}
    )
    facts = alert.model_dump(
        include={"summary", "ts", "statistic", "threshold", "p_value"}, exclude_none=True
    )
    annotations = {name: str(fact) for name, fact in facts.items()}
    return [
        {"labels": labels, "annotations": annotations} | ({"generatorURL": link} if link else {})
    ]


_BODIES = {
    OutputType.WEBHOOK: _webhook,
    OutputType.SLACK: _slack,
    OutputType.ALERTMANAGER: _alertmanager,
}
