"""Each fault: /readyz says why, nothing unsafe is acknowledged, and the service recovers."""

import json
import os
import resource
import signal
import sqlite3
import sys
import time
from contextlib import closing

import psutil
import pytest
from websockets.exceptions import ConnectionClosedError

from aftershock.log.partitions import PUBLIC_STREAM, stream_key
from tests.support.markets import count_ticks, shift, walk
from tests.support.record import (
    Producer,
    assert_whole_record,
    busy_market,
    numbered,
    unbroken_record,
)
from tests.support.servers import eventually, receive
from tests.support.valkey import Valkey

pytestmark = pytest.mark.slow

OUTAGE_S = float(os.environ.get("OUTAGE_S", 0))


def refusal(server, message):
    answer = server.http.post("/v1/events", content=json.dumps(message))
    assert (answer.status_code, answer.headers["retry-after"]) == (503, "1")
    return answer.json()["detail"]


def test_the_database_goes_away(node, postgres):
    events = busy_market(1)
    server, half = node("--streams", 2), len(events) // 2
    with server.socket("/v1/alerts/stream", max_queue=None) as subscriber:
        server.post(events[:half])
        receive(subscriber)
        postgres.crash()
        try:
            server.wait_for_problem("cannot use the database")
            assert server.http.get("/v1/alerts").status_code == 503
            assert server.post(events[half:])["accepted"] == len(events) - half
            eventually(lambda: server.metric("aftershock_lag_seconds")[0] > 0)
            time.sleep(OUTAGE_S)
            assert server.http.get("/healthz").status_code == 200
        finally:
            postgres.start()
        server.wait_until_ready()
        assert_whole_record(server, unbroken_record(events))
        last = server.alerts()[-1]
        while receive(subscriber) != last:
            pass


def test_the_database_hangs(node, postgres):
    server, events = node(), shift(walk(), 400, 0.6)
    frozen = [psutil.Process(postgres.process.pid)]
    frozen += frozen[0].children()
    for process in frozen:
        process.suspend()
    try:
        server.wait_for_problem("the database does not answer")
        server.post(events)
        assert server.http.get("/v1/alerts").status_code == 503
    finally:
        for process in frozen:
            process.resume()
    server.wait_until_ready()
    assert_whole_record(server, unbroken_record(events))


def test_redis_is_killed_and_comes_back(start, postgres_url):
    with Valkey(appendonly="yes", appendfsync="always") as valkey:
        url, events = valkey.url, busy_market(1)
        server = start("serve", "--redis", url, "--database", postgres_url, "--streams", 2)
        messages = numbered(events)
        producer = Producer([server], messages)
        producer.allowed = len(messages) - 20
        producer.start()
        eventually(lambda: producer.answered > 20)
        valkey.stop(signal.SIGKILL)
        server.wait_for_problem("Redis")
        assert "cannot write to Redis" in refusal(server, messages[-1])
        valkey.start()
        producer.finish()
        server.wait_until_ready()
        server.wait_for_ticks(count_ticks(events))
        assert_whole_record(server, unbroken_record(events))
        assert server.quality_alerts() == []


def test_redis_fills_up_and_is_flushed(node, producer):
    server, events = node(AFTERSHOCK_STREAM_KEEP_S="0"), shift(walk(), 400, 0.6)
    server.post(events[:1_000])
    server.post(events[1_000:2_000])
    server.wait_for_ticks(2_000)
    producer.config_set("maxmemory", 1)
    assert "maxmemory" in refusal(server, events[2_000:3_000])
    server.wait_for_problem("maxmemory")
    eventually(lambda: producer.xlen(stream_key(0)) == 1)  # what is stored is trimmed even now
    producer.config_set("maxmemory", 0)
    server.wait_until_ready()
    producer.flushall()
    server.post(events[2_000:])
    assert_whole_record(server, unbroken_record(events))
    eventually(lambda: len(server.quality_alerts()) == 2)
    assert all("emptied" in alert["summary"] for alert in server.quality_alerts())


@pytest.mark.skipif(sys.platform != "linux", reason="sets another process's file size limit")
def test_the_disk_fills_up(serve):
    server, events = serve(), busy_market(1)
    messages = numbered(events)
    server.send(messages[:20])
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    assert "cannot write the journal" in refusal(server, messages[20])
    with server.socket("/v1/ingest") as ingest:
        ingest.send(json.dumps(messages[20]))
        with pytest.raises(ConnectionClosedError, match="1013"):
            receive(ingest)
    server.wait_for_problem("cannot write the journal")
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    server.wait_until_ready()
    server.send(messages[20:])
    server.wait_for_ticks(count_ticks(events))
    assert_whole_record(server, unbroken_record(events))


def assert_producers_are_held_back(server, let_go):
    events = busy_market(1, seconds=4_400)  # over 1.5 MiB in the log
    messages = numbered(events, largest=1_000)
    producer = Producer([server], messages)
    producer.start()
    server.wait_for_problem("waiting for a worker (max_backlog_mb)")
    assert "waiting for a worker" in refusal(server, messages[-1])
    assert producer.answered < len(messages)
    assert server.metric("aftershock_backlog_bytes")[0] < 1.5 * 2**20
    let_go()
    producer.finish()
    server.wait_for_ticks(count_ticks(events))
    assert producer.resent == 0
    assert_whole_record(server, unbroken_record(events))


def test_a_store_that_cannot_be_written_holds_producers_back(serve, tmp_path):
    server = serve(AFTERSHOCK_MAX_BACKLOG_MB="1")
    with closing(sqlite3.connect(tmp_path / "data" / "store.db", isolation_level=None)) as db:
        db.execute(
            "CREATE TRIGGER t BEFORE INSERT ON alerts BEGIN SELECT RAISE(ABORT, 'full'); END"
        )

        def let_go():
            server.wait_for_problem("cannot write to the store: full")
            assert server.metric("aftershock_lag_seconds")[0] > 0
            db.execute("DROP TRIGGER t")

        assert_producers_are_held_back(server, let_go)


def test_streams_without_a_worker_hold_producers_back(node):
    api = node("--role", "api", AFTERSHOCK_MAX_BACKLOG_MB="1")
    assert_producers_are_held_back(api, lambda: node("--role", "worker"))


def test_producers_that_fill_redis_do_not_wedge_it(node, producer):
    server, events = node(AFTERSHOCK_REDIS_KEEP_S="0"), walk(100)
    server.wait_until_ready()
    server.process.send_signal(signal.SIGSTOP)
    for start in range(0, len(events), 100):
        producer.xadd(PUBLIC_STREAM, {"batch": json.dumps(events[start : start + 100])})
    producer.config_set("maxmemory", 1)
    server.process.send_signal(signal.SIGCONT)
    server.wait_for_ticks(len(events))
    eventually(lambda: producer.xlen(PUBLIC_STREAM) == 1)


def test_changed_settings_keep_the_warm_state(serve):
    server, events = serve(), shift(walk(), 404, 0.6)
    server.post(events[:3_200])
    server.wait_for_ticks(3_200)
    changes = {
        "JUMP_ALPHA": 0.001,
        "TICK_SIZE": 0.01,
        "CALENDAR": "XNYS",
        "SHORT_WINDOW_S": 600,
        "GAP_S": 99,
    }
    server.variables = {f"AFTERSHOCK_{name}": str(value) for name, value in changes.items()}
    server.restart(signal.SIGTERM)
    server.post(events[3_200:])
    # Four seconds in: a cold symbol could not raise it.
    (alert,) = eventually(lambda: server.alerts(kind="jump"))
    assert alert["evidence"]["alpha"] == 0.001
