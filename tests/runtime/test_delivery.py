"""Outputs, to real receivers on loopback."""

import base64
import json
import signal
import socket

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.support.markets import merged, news, shift, walk
from tests.support.record import stored_record
from tests.support.servers import eventually, free_port

OLD, NEW, WRONG = ("whsec_" + base64.b64encode(bytes([n]) * 32).decode() for n in range(3))
HEADLINE = "<!channel> *Up* & away"
EVENTS = merged(
    shift(walk(symbol="A"), 200, 0.25),
    shift(walk(symbol="B", seed=1), 400, 2.0),
    [news(390, "B", headline=HEADLINE)],
)


def outputs(**named):
    return {"AFTERSHOCK_OUTPUTS": json.dumps(named)}


def test_signed_and_routed_past_receivers_that_are_dead(serve, receiver):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        receiver.script = {"/all": [500, 302], "/gone": [410]}
        server = serve(
            **outputs(
                all={
                    "url": f"{receiver.url}/all",
                    "secret": f"{OLD} {NEW}",
                    "headers": {"X-Desk": "7"},
                },
                slack={"url": f"{receiver.url}/slack", "type": "slack", "min_severity": "critical"},
                a={
                    "url": f"{receiver.url}/a",
                    "symbols": ["A"],
                    "kinds": ["jump"],
                    "revisions": False,
                },
                none={"url": f"{receiver.url}/none", "kinds": ["daily_jump"]},
                gone={"url": f"{receiver.url}/gone"},
                hangs={"url": f"http://127.0.0.1:{mute.getsockname()[1]}/hunter2"},
                refuses={"url": f"http://127.0.0.1:{free_port()}/hunter2"},
            )
        )
        server.post(EVENTS)
        eventually(
            lambda: [len(receiver.taken(path)) for path in ("/all", "/slack", "/a")] == [4, 1, 1]
        )
        assert server.metric("aftershock_output_blocked", output="refuses") == [1]
        server.wait_until_ready()
        record = stored_record(server)
        assert server.stop() == 0
    for secret in (OLD, NEW):
        assert [
            Webhook(secret).verify(body, headers)["data"]
            for headers, body in receiver.taken("/all")
        ] == record
    headers, body = receiver.taken("/all")[0]
    with pytest.raises(WebhookVerificationError):
        Webhook(WRONG).verify(body, headers)
    attempts = [sent["webhook-id"] for path, _, sent, _ in receiver.requests if path == "/all"]
    assert (len(attempts), len(set(attempts)), headers["x-desk"]) == (6, 4, "7")
    assert "&lt;!channel&gt; *Up* &amp; away" in json.loads(receiver.taken("/slack")[0][1])["text"]
    assert json.loads(receiver.taken("/a")[0][1])["data"] == record[0]
    assert [path for path, *_ in receiver.requests if path not in ("/all", "/slack", "/a")] == [
        "/gone"
    ]
    assert "hunter2" not in server.log


def test_delivery_survives_a_crash_and_a_new_output_gets_no_history(serve, receiver):
    receiver.script = {"/first": [200, *[503] * 99]}
    server = serve(**outputs(first={"url": f"{receiver.url}/first"}))
    server.post(EVENTS)
    eventually(lambda: len(receiver.requests) >= 2)
    server.stop(signal.SIGKILL)
    receiver.script = {}
    server.variables = outputs(
        **{name: {"url": f"{receiver.url}/{name}"} for name in ("first", "new")}
    )
    server.start()
    eventually(lambda: len(receiver.taken("/first")) == 4)
    assert [json.loads(body)["data"]["seq"] for _, body in receiver.taken("/first")] == [1, 2, 3, 4]
    assert receiver.taken("/new") == []


def test_a_message_that_is_refused_for_good_holds_up_no_other(serve, receiver):
    receiver.script = {"/": [400] * 3}
    server = serve(**outputs(picky={"url": receiver.url}))
    server.post(EVENTS)
    eventually(lambda: len(receiver.taken("/")) == 3)
    assert server.metric("aftershock_deliveries_total", outcome="refused") == [1]


def test_a_real_alertmanager_receives_alerts(serve, alertmanager):
    server = serve(**outputs(am={"type": "alertmanager", "url": str(alertmanager.base_url)}))
    server.post(EVENTS)
    eventually(lambda: server.metric("aftershock_deliveries_total", outcome="delivered") == [4])
    active = alertmanager.get("/api/v2/alerts").json()
    found = {each["labels"]["alert_id"]: each["annotations"]["summary"] for each in active}
    assert found == {alert["id"]: alert["summary"] for alert in server.alerts()}
    assert {each["labels"]["alertname"] for each in active} == {"AftershockJump"}
