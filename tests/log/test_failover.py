"""Redis changes its master, behind one address or under Sentinel."""

import asyncio
import json
import socket
import socketserver
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress
from select import select

import pytest
import redis

from aftershock.log.partitions import PUBLIC_STREAM
from aftershock.log.redis_client import RedisClient
from aftershock.model.errors import InputError
from tests.support.commands import aftershock
from tests.support.markets import trade
from tests.support.programs import program
from tests.support.servers import eventually, free_port
from tests.support.valkey import Valkey

PASSWORD = "p@ss/word"


@pytest.fixture
def pair():
    """Clients of a master and of its replica."""
    config = {"requirepass": PASSWORD, "masterauth": PASSWORD, "repl_diskless_sync_delay": 0}
    with ExitStack() as stack:
        nodes = []
        for _ in range(2):
            port = stack.enter_context(Valkey(**config)).port
            nodes.append(stack.enter_context(redis.Redis("127.0.0.1", port, password=PASSWORD)))
        nodes[1].replicaof("127.0.0.1", port_of(nodes[0]))
        eventually(lambda: nodes[1].info("replication")["master_link_status"] == "up")
        yield nodes


def port_of(node):
    return node.get_connection_kwargs()["port"]


def wait_for_replica(master, replica):
    offset = master.info("replication")["master_repl_offset"]
    eventually(lambda: replica.info("replication")["master_repl_offset"] >= offset)


@contextmanager
def one_address(target):
    """A TCP proxy. Open connections stay where they are when its `target` changes."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", proxy.target)) as far:
                other = {far: self.request, self.request: far}
                while data := (ready := select([*other], [], [])[0][0]).recv(1 << 16):
                    other[ready].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.target, proxy.daemon_threads = target, True
        threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()


@pytest.fixture
def sentinel(pair, tmp_path):
    port, config = free_port(), tmp_path / "sentinel.conf"
    config.write_text(
        f"bind 127.0.0.1\nport {port}\ndir {tmp_path}\nrequirepass watch\n"
        f"sentinel monitor ticks 127.0.0.1 {port_of(pair[0])} 1\n"
        f"sentinel auth-pass ticks {PASSWORD}\n"
    )
    with (
        subprocess.Popen([program("valkey-server"), config, "--sentinel"]) as process,
        redis.Redis("127.0.0.1", port, password="watch") as client,
    ):
        try:
            eventually(lambda: knows_replica(client))
            yield client
        finally:
            process.kill()


def knows_replica(sentinel):
    with suppress(redis.ConnectionError):
        return any(each["master-link-status"] == "ok" for each in sentinel.sentinel_slaves("ticks"))


def post_until_taken(server, number):
    message = {"producer_id": "p", "batch_number": number, "events": [trade(number, 100)]}
    eventually(lambda: server.http.post("/v1/events", json=message).is_success)


@pytest.mark.slow
def test_writers_and_readers_leave_a_demoted_node(start, pair, postgres_url):
    old, new = pair
    with one_address(port_of(old)) as proxy:
        url = f"redis://:p%40ss%2Fword@127.0.0.1:{proxy.server_address[1]}"
        shared = ("serve", "--redis", url, "--database", postgres_url, "--role")
        api, worker = start(*shared, "api"), start(*shared, "worker")
        post_until_taken(api, 0)
        api.wait_for_ticks(1)
        wait_for_replica(old, new)
        new.replicaof("NO", "ONE")
        old.replicaof("127.0.0.1", port_of(new))
        api.wait_for_problem("read only replica")  # with no producer to find it out
        proxy.target = port_of(new)
        api.wait_until_ready()
        post_until_taken(api, 1)
        new.xadd(PUBLIC_STREAM, trade(2, 100))
        api.wait_for_ticks(3)
        worker.wait_until_ready()
        assert api.quality_alerts() == []


@pytest.mark.slow
def test_the_service_and_send_follow_a_sentinel(start, pair, sentinel, postgres_url, tmp_path):
    (old, new), hosts = pair, f"127.0.0.1:{free_port()},127.0.0.1:{port_of(sentinel)}"
    url = f"redis+sentinel://default:p%40ss%2Fword@{hosts}/ticks/2?sentinel_password=watch"
    server, file = start("serve", "--redis", url, "--database", postgres_url), tmp_path / "ticks"
    post_until_taken(server, 0)
    server.wait_for_ticks(1)
    wait_for_replica(old, new)
    # Sentinel's own demotion of the old master comes some seconds later.
    sentinel.execute_command("SENTINEL", "FAILOVER", "ticks")
    eventually(lambda: all(each["db"] != "2" for each in old.client_list()))
    assert old.info("replication")["role"] == "master"
    post_until_taken(server, 1)
    file.write_text(json.dumps(trade(2, 100)))
    assert aftershock("send", file, "--to", url).returncode == 0
    server.wait_for_ticks(3)
    assert (list(new.info("keyspace")), server.quality_alerts()) == (["db2"], [])

    wrong = url.replace("=watch", "=wrong")
    refused = aftershock("send", file, "--to", wrong, "--patience", "0s").stderr
    assert f"127.0.0.1:{port_of(sentinel)} - " in refused
    assert ("invalid username-password" in refused, "p@ss" in refused) == (True, False)


def test_the_tls_form_speaks_tls_to_the_sentinels():
    async def first_byte():
        heard = asyncio.get_running_loop().create_future()

        async def listen(reader, writer):
            heard.set_result(await reader.read(1))
            writer.close()

        async with await asyncio.start_server(listen, "127.0.0.1", 0) as server:
            port = server.sockets[0].getsockname()[1]
            client = RedisClient(f"rediss+sentinel://127.0.0.1:{port}/ticks?ssl_cert_reqs=none")
            with pytest.raises(redis.ConnectionError, match="No master found for 'ticks'"):
                await client.check_writable(PUBLIC_STREAM)
            await client.close()
        return await heard

    assert asyncio.run(first_byte()) == b"\x16"  # a TLS handshake record


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("127.0.0.1:26379", "bad Redis URL"),
        ("127.0.0.1:1,/ticks", "bad Redis URL"),
        ("127.0.0.1:port/ticks", "bad Redis URL"),
        ("127.0.0.1/ticks/first", "bad Redis URL"),
        ("127.0.0.1/ticks?colour=red", "colour"),
    ],
)
def test_a_bad_sentinel_url_is_named(rest, cause):
    with pytest.raises(InputError, match=cause):
        RedisClient(f"redis+sentinel://{rest}")
