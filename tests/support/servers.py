"""Real processes on loopback."""

import itertools
import json
import os
import random
import re
import signal
import socket
import sys
import time
from contextlib import suppress

import httpx
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from tests.support.commands import PATIENCE_S, Command


def _own_ports():
    """Below the ports that clients draw. Each test process goes round a range of its own."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    first = 11_000 + 1_000 * (worker % 11)
    return (first + count % 1_000 for count in itertools.count(random.randrange(1_000)))


_PORTS = _own_ports()


def free_port():
    """For a server that has to come back on the same one. None is given twice in a row."""
    while True:
        port = next(_PORTS)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


class Server:
    def __init__(self, *arguments, wait=True, **variables):
        self._command = [arguments[0], "--port", "0", *arguments[1:]]
        self.variables = variables
        self.start(wait)

    def start(self, wait=True):
        self.process = Command(self._command, self.variables)
        if wait:
            self.wait_until_listening()

    def wait_until_listening(self):
        greeting = self.process.stdout.readline()
        assert greeting, self.process.finish().stderr
        self.url = re.search(r"http://\S+", greeting)[0].replace("0.0.0.0", "127.0.0.1")
        self.http = httpx.Client(
            base_url=self.url, timeout=PATIENCE_S, trust_env=False, verify=False
        )
        self.http.get("/healthz").raise_for_status()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        status, _, self.log = self.process.finish()
        print(self.log, end="", file=sys.stderr)
        return status

    def restart(self, how):
        self.stop(how)
        self.start()

    def socket(self, path, **options):
        return connect(self.url.replace("http", "ws") + path, proxy=None, max_size=None, **options)

    def post(self, events):
        return self.http.post("/v1/events", content=json.dumps(events)).raise_for_status().json()

    def send(self, messages):
        """Over the ingest websocket. Returns the receipts."""
        with self.socket("/v1/ingest") as ingest:
            return [ingest.send(json.dumps(each)) or receive(ingest) for each in messages]

    def get(self, path, **query):
        """Like a client, it asks again when told to: a starved service may rejoin its database."""

        def answer():
            found = self.http.get(path, params=query)
            return None if "retry-after" in found.headers else found

        return eventually(answer).raise_for_status().json()

    def alerts(self, **query):
        return self.get("/v1/alerts", limit=10_000, **query)["items"]

    def ticks(self):
        """How many valid trades and quotes the engine has had. They may not be stored yet."""
        return sum(item["trades"] + item["quotes"] for item in self.get("/v1/symbols")["items"])

    def wait_for_ticks(self, count):
        eventually(lambda: self.ticks() >= count)
        assert self.ticks() == count

    def wait_for_checkpoint(self):
        """It stores the days, minutes and cleaning counts of the ticks that have been counted."""
        eventually(lambda: self.metric("aftershock_checkpoint_lag_seconds") == [0])

    def wait_for_problem(self, words):
        eventually(lambda: words in self.http.get("/readyz").text)
        assert self.http.get("/readyz").status_code == 503

    def wait_until_ready(self):
        eventually(lambda: self.http.get("/readyz").status_code == 200)

    def quality_alerts(self):
        return self.alerts(kind="data_quality")

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]


def receive(connection):
    return json.loads(connection.recv(PATIENCE_S))
