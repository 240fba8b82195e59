"""Several processes on one Redis and one PostgreSQL."""

import asyncio
import json
import signal
import time
from contextlib import ExitStack, closing

import psycopg
import pytest
import redis

from aftershock.log.entries import LogEntry
from aftershock.log.journal import Journal
from aftershock.log.partitions import PUBLIC_STREAM, stream_key
from tests.support.commands import aftershock
from tests.support.markets import count_ticks, to_batch
from tests.support.record import (
    Producer,
    assert_whole_record,
    busy_market,
    numbered,
    unbroken_record,
)
from tests.support.servers import eventually, free_port, receive
from tests.support.valkey import Valkey

pytestmark = pytest.mark.slow

END_OUR_SESSIONS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE application_name = 'aftershock' AND datname = current_database()
"""


def owned(*workers):
    return [int(worker.metric("aftershock_streams_owned")[0]) for worker in workers]


def test_two_workers_and_two_replicas_give_the_alerts_of_one_process(node):
    events, roles = busy_market(), ("api", "api", "worker", "worker")
    expected = unbroken_record(events)
    assert {"jump", "burst", "cross_excitation"} <= {alert["kind"] for alert in expected}
    assert sum("moved with" in alert["summary"] for alert in expected) > 10
    everyone = [node("--role", role, "--streams", 4, wait=False) for role in roles]
    for each in everyone:
        each.wait_until_listening()
    first, second, steady, unlucky = everyone
    eventually(lambda: owned(steady, unlucky) == [2, 2])
    assert steady.http.get("/v1/alerts").status_code == 404

    messages = numbered(events)
    producer = Producer([first, second], messages, pause_s=0.01)
    with second.socket("/v1/alerts/stream", max_queue=None) as subscriber:
        producer.allowed = len(messages) // 2
        producer.start()
        eventually(lambda: producer.answered > len(messages) // 4)
        unlucky.process.send_signal(signal.SIGSTOP)
        eventually(lambda: owned(steady) == [4])
        producer.allowed = len(messages) * 3 // 4
        unlucky.process.send_signal(signal.SIGCONT)
        eventually(lambda: owned(steady, unlucky) == [2, 2])
        producer.allowed = len(messages)
        steady.stop(signal.SIGKILL)
        producer.finish()
        first.wait_for_ticks(count_ticks(events))
        assert_whole_record(first, expected)
        latest, pushed = second.alerts(), [receive(subscriber)]
        while pushed[-1] != latest[-1]:
            pushed.append(receive(subscriber))
    assert latest == first.alerts()
    assert [alert["seq"] for alert in pushed] == sorted({alert["seq"] for alert in pushed})
    assert all(alert in pushed for alert in latest)
    assert (owned(unlucky), first.quality_alerts()) == ([4], [])


def test_the_count_of_streams_changes_only_when_all_are_stopped_and_drained(
    node, redis_url, postgres_url
):
    def refusal(*flags):
        return aftershock("serve", "--port", 0, "--database", postgres_url, *flags).stderr

    events = busy_market(1)
    half, api = len(events) // 2, node("--role", "api", "--streams", 2)
    api.post(first := {"producer_id": "feed", "batch_number": 0, "events": events[:half]})
    assert "runs with streams = 2" in refusal("--redis", redis_url, "--streams", 3)
    api.stop()
    assert "still holds input" in refusal("--redis", redis_url, "--streams", 3)
    server = node()
    server.wait_for_ticks(count_ticks(events[:half]))
    assert server.stop() == 0
    server = node("--streams", 3)
    server.send([first, events[half:]])
    server.wait_for_ticks(count_ticks(events))
    assert_whole_record(server, unbroken_record(events))


def test_a_process_that_slept_through_a_change_of_streams_stops(node, postgres_url):
    sleeper = node("--role", "api", "--streams", 4)
    sleeper.process.send_signal(signal.SIGSTOP)
    with psycopg.connect(postgres_url, autocommit=True) as db:
        eventually(lambda: not db.execute(END_OUR_SESSIONS).fetchall())
    node("--role", "api", "--streams", 2)
    sleeper.process.send_signal(signal.SIGCONT)
    finished = sleeper.process.finish()
    assert (finished.returncode, "runs with streams = 2" in finished.stderr) == (2, True)


def test_a_worker_that_cannot_reach_redis_takes_no_stream(node):
    healthy, events = node("--streams", 2), busy_market(1)[:2_000]
    cut_off = node("--role", "worker", "--redis", f"redis://127.0.0.1:{free_port()}")
    cut_off.wait_for_problem("Redis")
    time.sleep(1.5)  # in which streams would change hands
    healthy.post(events)
    healthy.wait_for_ticks(count_ticks(events))
    assert owned(healthy, cut_off) == [2, 0]


def test_work_that_finds_no_connection_shows_in_readiness(node, postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as db:
        db.execute("CREATE ROLE few LOGIN CONNECTION LIMIT 6; GRANT ALL ON SCHEMA public TO few")
    server = node("--streams", 8, "--database", postgres_url.replace("postgres@", "few@"))
    server.wait_for_problem("too many connections")


def test_a_journal_must_drain_before_a_move_to_streams(serve, redis_url, postgres_url, tmp_path):
    assert serve("--database", postgres_url).stop() == 0
    with closing(Journal(tmp_path / "data" / "journal.db", 0)) as journal:
        asyncio.run(journal.write(LogEntry(to_batch(busy_market(1)[:5]))))
    flags = ("--redis", redis_url, "--database", postgres_url, "--data-dir", tmp_path / "data")
    assert "journal.db still holds input" in aftershock("serve", "--port", 0, *flags).stderr


@pytest.fixture
def cluster_url():
    with ExitStack() as stack:
        servers = (Valkey(cluster_enabled="yes", cluster_port=free_port()) for _ in range(3))
        ports = [stack.enter_context(server).port for server in servers]
        nodes = [stack.enter_context(redis.Redis("127.0.0.1", port)) for port in ports]
        bus_port = nodes[0].config_get("cluster-port")["cluster-port"]
        for each, slots in zip(nodes, [(0, 5_460), (5_461, 10_922), (10_923, 16_383)], strict=True):
            each.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
            each.execute_command("CLUSTER", "MEET", "127.0.0.1", ports[0], bus_port)
        eventually(lambda: all(each.cluster("INFO")["cluster_state"] == "ok" for each in nodes))
        yield f"redis://127.0.0.1:{ports[0]}"


def test_redis_producers_on_a_cluster(start, cluster_url, postgres_url):
    events = busy_market(2)
    server = start("serve", "--redis", cluster_url, "--database", postgres_url, "--streams", 4)
    with redis.RedisCluster.from_url(cluster_url) as producer:
        assert len({producer.get_node_from_key(stream_key(n)).port for n in range(4)}) > 1
        for event in events[:500]:
            producer.xadd(PUBLIC_STREAM, event)
        for message in numbered(events[500:]):
            producer.xadd(PUBLIC_STREAM, {"batch": json.dumps(message["events"])})
    eventually(server.alerts)
    server.restart(signal.SIGKILL)
    server.wait_for_ticks(count_ticks(events))
    assert_whole_record(server, unbroken_record(events))
    assert server.quality_alerts() == []


def test_without_redis_a_postgres_store_has_one_process(serve, postgres_url, tmp_path):
    server, events = serve("--database", postgres_url), busy_market(1)
    second = aftershock(
        "serve", "--port", 0, "--database", postgres_url, "--data-dir", tmp_path / "b"
    )
    assert "another aftershock is using this database" in second.stderr
    server.post(events)
    assert_whole_record(server, unbroken_record(events))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--role", "api"], "need both --redis and a PostgreSQL --database"),
        (["--database", "postgresql://me:a@hunter2@127.0.0.1/x"], "%40"),
        (["--database", "mysql://host/name"], "a SQLite file or PostgreSQL"),
        (["--database", "postgresql://me:hunter2@127.0.0.1:{port}/x?password=hunter2"], "refused"),
    ],
)
def test_mistakes_are_named_without_the_password(flags, cause, tmp_path):
    flags = [flag.format(port=free_port()) for flag in flags]
    refused = aftershock("serve", "--port", 0, "--data-dir", tmp_path, *flags)
    assert (refused.returncode, cause in refused.stderr) == (2, True)
    assert "hunter2" not in refused.stderr
