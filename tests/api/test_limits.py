import json
import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import httpx
import numpy as np
import pyarrow as pa
import pytest
from websockets.exceptions import ConnectionClosedError, InvalidStatus

from tests.support.commands import PATIENCE_S, clean_environment
from tests.support.markets import as_arrow, at, trade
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


def test_what_decodes_to_too_much_is_refused_on_every_way_in(serve, redis_url, producer):
    server = serve("--redis", redis_url)
    rows = np.zeros(500_000, np.int8)
    texts = {"type": "news", "symbol": "A", "headline": "x" * 2_000}
    table = {name: pa.DictionaryArray.from_arrays(rows, [text]) for name, text in texts.items()}
    messages = {
        "max_message_mb": as_arrow(pa.table(table | {"ts": np.full(len(rows), at(0))})),
        "an event is at most 1 MiB": json.dumps(trade(0, 1, conditions=["I"] * 2**19)).encode(),
    }
    for limit, sent in messages.items():
        answer = server.http.post("/v1/events", content=sent)
        assert (answer.status_code, limit in answer.text[:300]) == (413, True)
        with server.socket("/v1/ingest") as ingest:
            ingest.send(sent)
            assert receive(ingest) == answer.json()
        producer.xadd("aftershock:events", {"batch": sent})
    eventually(lambda: len(server.get("/v1/rejections", reason="too_large")["items"]) == 6)


@pytest.mark.slow
def test_a_body_that_stalls_gets_408_on_every_route(tmp_path):
    impatient = (
        "import runpy; from aftershock.api import gate; gate._WAIT_FOR_BODY_S = 1; "
        "runpy.run_module('aftershock', run_name='__main__')"
    )
    command = [sys.executable, "-c", impatient, "serve", "--port", "0", "--data-dir", tmp_path]
    with ExitStack() as stack:
        process = stack.enter_context(
            subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=clean_environment())
        )
        stack.callback(process.kill)
        url = httpx.URL(re.search(r"http://\S+", process.stdout.readline())[0])
        http = stack.enter_context(httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False))
        eventually(lambda: http.get("/readyz").status_code == 200)
        stalled = {}
        for path, methods in http.get("/openapi.json").json()["paths"].items():
            for method in (name for name, route in methods.items() if "requestBody" in route):
                raw = stack.enter_context(
                    socket.create_connection((url.host, url.port), PATIENCE_S)
                )
                head = f"{method.upper()} {re.sub('{.*}', '1', path)} HTTP/1.1\r\nHost: localhost"
                raw.sendall(f"{head}\r\nContent-Length: 9\r\n\r\n{{".encode())
                stalled[method, path] = raw
        assert {("post", "/v1/events"), ("post", "/v1/mutes")} < set(stalled)
        for route, raw in stalled.items():
            assert raw.makefile("rb").read().startswith(b"HTTP/1.1 408"), route

        def slowly():
            for byte in b"[    ]":
                time.sleep(0.25)
                yield bytes([byte])

        assert http.post("/v1/events", content=slowly()).status_code == 200
