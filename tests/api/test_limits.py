import json
import socket
from contextlib import ExitStack

import pytest
from websockets.exceptions import ConnectionClosedError, InvalidStatus

from tests.support.commands import PATIENCE_S
from tests.support.markets import trade
from tests.support.servers import Server, eventually, receive


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    limits = {"MESSAGE_MB": 1, "BATCH_EVENTS": 10, "SYMBOLS": 2, "CONNECTIONS": 3}
    variables = {f"AFTERSHOCK_MAX_{name}": str(value) for name, value in limits.items()}
    started = Server("serve", "--data-dir", tmp_path_factory.mktemp("data"), **variables)
    yield started
    started.stop()


def test_a_long_body_is_refused_before_it_is_sent(server):
    with socket.create_connection(("127.0.0.1", server.http.base_url.port), PATIENCE_S) as raw:
        raw.sendall(
            b"POST /v1/events HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999999999\r\n\r\n"
        )
        assert raw.recv(12) == b"HTTP/1.1 413"
    chunked = server.http.post("/v1/events", content=(b" " * 2**16 for _ in range(20)))
    assert (chunked.status_code, "max_message_mb" in chunked.text) == (413, True)


def test_a_websocket_outlives_a_long_batch_but_not_a_long_message(server):
    assert server.http.post("/v1/events", json=[trade(0, 1)] * 11).status_code == 413
    with server.socket("/v1/ingest") as ingest:
        ingest.send(json.dumps([trade(0, 1)] * 11))
        assert "max_batch_events" in receive(ingest)["rejected"][0]["reason"]
        with pytest.raises(ConnectionClosedError):  # noqa: PT012
            ingest.send(" " * (2**20 + 1))
            receive(ingest)


def test_symbols_beyond_the_count_are_rejected(server):
    receipt = server.post([trade(0, 1, symbol) for symbol in ("A", "x" * 65, "B", "C", "A")])
    reasons = [(each["index"], each["reason"].split(":")[0]) for each in receipt["rejected"]]
    assert reasons == [(1, "bad_symbol"), (3, "too_many_symbols")]


def test_connections_beyond_the_limit_are_refused_but_probes_are_not(server):
    eventually(lambda: server.metric("aftershock_connections") == [0])
    with ExitStack() as stack:
        for _ in range(3):
            stack.enter_context(server.socket("/v1/alerts/stream"))
        with pytest.raises(InvalidStatus, match="503"):
            stack.enter_context(server.socket("/v1/ingest"))
        assert "max_connections" in server.http.get("/v1/alerts").json()["detail"]
        assert server.http.get("/readyz").status_code == 200
    eventually(lambda: server.http.get("/v1/alerts").status_code == 200)
    assert server.http.get("/v1/alerts?limit=10001").status_code == 422
