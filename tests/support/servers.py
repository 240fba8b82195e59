"""Real processes on loopback."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import httpx
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

COMMAND = [sys.executable, "-m", "aftershock"]
PATIENCE_S = 90


def clean_environment(**extra):
    return {k: v for k, v in os.environ.items() if not k.startswith("AFTERSHOCK_")} | extra


def aftershock(*arguments, **options):
    """Run a command to its end."""
    options = {"env": clean_environment(), "timeout": 5 * PATIENCE_S} | options
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def json_lines(finished):
    assert finished.returncode == 0, finished.stderr
    return [json.loads(line) for line in finished.stdout.splitlines()]


def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return result


class Server:
    def __init__(self, *arguments, **variables):
        self._command = [*COMMAND, *map(str, arguments), "--port", "0"]
        self._variables = variables
        self.start()

    def start(self):
        environment = clean_environment(**self._variables)
        self.process = subprocess.Popen(
            self._command, stdout=subprocess.PIPE, text=True, env=environment
        )
        self.url = re.search(r"http://\S+", self.process.stdout.readline())[0]
        self.http = httpx.Client(base_url=self.url, timeout=PATIENCE_S, trust_env=False)
        self.http.get("/healthz").raise_for_status()

    def stop(self, how=signal.SIGTERM):
        self.http.close()
        self.process.send_signal(how)
        self.process.communicate(timeout=PATIENCE_S)
        return self.process.returncode

    def restart(self, how):
        self.stop(how)
        self.start()

    def socket(self, path):
        return connect(self.url.replace("http", "ws") + path, proxy=None, max_size=None)

    def post(self, events):
        return self.http.post("/v1/events", content=json.dumps(events)).raise_for_status().json()

    def send(self, messages):
        """Over the ingest websocket. Returns the receipts."""
        with self.socket("/v1/ingest") as socket:
            return [socket.send(json.dumps(each)) or receive(socket) for each in messages]

    def get(self, path, **query):
        return self.http.get(path, params=query).raise_for_status().json()

    def alerts(self, **query):
        return self.get("/v1/alerts", limit=10_000, **query)["items"]

    def wait_for_ticks(self, count):
        """Until the store holds the effects of this many valid trades and quotes."""

        def stored():
            return sum(item["trades"] + item["quotes"] for item in self.get("/v1/symbols")["items"])

        eventually(lambda: stored() >= count)
        assert stored() == count

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]


def receive(socket):
    return json.loads(socket.recv(PATIENCE_S))
