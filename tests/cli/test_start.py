"""A first start, in a fresh interpreter with an empty cache, and the signals that end a service."""

import json
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.support.commands import PATIENCE_S, aftershock, clean_environment
from tests.support.markets import trade


@pytest.fixture
def fresh(tmp_path):
    """Starts a command that is not forked from the warm process."""

    def start(*arguments, cold=False, before=()):
        variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if cold else {}
        process = subprocess.Popen(
            [*before, sys.executable, "-m", "aftershock", *arguments],
            env=clean_environment(TMPDIR=str(tmp_path), **variables),
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield start


def client_of(process):
    url = re.fullmatch(r"Aftershock is starting on (\S+)\n", process.stderr.readline())[1]
    return httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False)


@pytest.mark.slow
def test_a_first_start_answers_and_can_be_stopped_while_it_compiles(fresh, tmp_path):
    demo = fresh("demo", "--port", "0", cold=True)
    with client_of(demo) as http:
        assert http.get("/healthz").json() == {"status": "ok"}
        assert demo.stderr.readline().startswith("Compiling")
        assert http.get("/healthz").status_code == 200
        answers = [*map(http.get, ("/", "/readyz", "/healthz?started")), http.post("/v1/events")]
        with pytest.raises(InvalidStatus, match="503"):
            connect(f"ws://127.0.0.1:{http.base_url.port}/v1/ingest", proxy=None)
    for answer in answers:
        assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
        assert "Compiling" in answer.text
    assert answers[0].headers["Content-Type"].startswith("text/plain")
    demo.send_signal(signal.SIGTERM)
    greeting, log = demo.communicate(timeout=PATIENCE_S)
    assert (demo.returncode, greeting) == (0, "")
    assert log.endswith("stopping on SIGTERM\n")
    assert not list(tmp_path.glob("aftershock-*"))
    assert not list(tmp_path.rglob("loop.*.nbc")), "it waited for the compile"


def test_a_first_replay_says_that_it_compiles_and_stops_on_ctrl_c(fresh, tmp_path):
    (tmp_path / "ticks.csv").write_text("ts,symbol,price\n2024-03-05T15:00:00Z,X,10\n")
    replay = fresh("replay", "ticks.csv", cold=True)
    assert replay.stderr.readline().startswith("Compiling")
    replay.send_signal(signal.SIGINT)
    assert replay.communicate(timeout=PATIENCE_S) == ("", "")
    assert replay.returncode == 130
    assert not list(tmp_path.rglob("loop.*.nbc")), "it waited for the compile"


@pytest.mark.slow
def test_an_early_sender_waits_for_a_warm_start_and_nohup_is_respected(fresh):
    service = fresh("serve", "--port", "0", before=["nohup"])
    with client_of(service) as http:
        assert http.post("/v1/events", json=[trade(0, 10)]).json()["accepted"] == 1
        assert service.stdout.readline().startswith("Aftershock is listening on")
        service.send_signal(signal.SIGHUP)
        assert "ignoring SIGHUP" in service.stderr.readline()
        assert http.get("/healthz?started").status_code == 200


@pytest.mark.skipif(signal.getsignal(signal.SIGHUP) == signal.SIG_IGN, reason="run under nohup")
@pytest.mark.slow
def test_sighup_is_a_clean_stop_that_is_logged(serve):
    server = serve()
    server.post([trade(0, 10)])
    assert server.stop(signal.SIGHUP) == 0
    assert server.log.count("stopping on SIGHUP") == 1
    server.start()
    server.wait_for_ticks(1)


def test_an_error_behind_the_open_port_ends_the_start(tmp_path):
    finished = aftershock("serve", "--port", 0, "--data-dir", tmp_path, AFTERSHOCK_CALENDAR="NOPE")
    assert (finished.returncode, finished.stdout) == (2, "")
    assert finished.stderr.splitlines()[-1].startswith("aftershock: unknown calendar 'NOPE'")


_READ_WHILE_COMPILING = """
import sys, time
from aftershock.compiling.notices import announcing
from aftershock.ingest.messages import read_messages
from aftershock.ingest.scan.scanner import prepare_scan
from aftershock.settings import Settings

def reader():
    (message,) = read_messages([sys.argv[1].encode()], Settings())
    assert len(message.events) == 1 and not message.refusal
    return type(message.events).__name__

prepare_scan()
with announcing(sys.exit):
    print(first := reader())
    while reader() == first:
        time.sleep(0.1)
    print(reader())
"""


@pytest.mark.slow
def test_messages_are_read_while_a_second_process_compiles_the_scan(tmp_path):
    command = [sys.executable, "-W", "error", "-c", _READ_WHILE_COMPILING, json.dumps(trade(0, 10))]
    variables = clean_environment(NUMBA_CACHE_DIR=str(tmp_path))
    finished = subprocess.run(command, env=variables, capture_output=True, text=True, check=False)
    assert (finished.stdout.split(), finished.stderr) == (["list", "ScannedEvents"], "")


_NEVER_COMPILED = """
import importlib, pkgutil, aftershock
from aftershock.compiling.deferred import Deferred
from aftershock.runtime.precompile import compile_everything

compile_everything()
for module in pkgutil.walk_packages(aftershock.__path__, "aftershock."):
    if "__main__" not in module.name and ".migrations." not in module.name:
        for name, each in vars(importlib.import_module(module.name)).items():
            stats = isinstance(each, Deferred) and getattr(each.decorated, "stats", None)
            if stats and stats.cache_path and not each.decorated.signatures:
                print(stats.cache_path, each.__module__.rpartition(".")[2], name)
"""


@pytest.mark.slow
def test_compile_leaves_nothing_for_later():
    """A function that only compiled code calls is not loaded, but it has a file in the cache."""
    command = [sys.executable, "-c", _NEVER_COMPILED]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    assert printed
    for folder, module, name in (line.rsplit(" ", 2) for line in printed.splitlines()):
        cached = list(Path(folder).glob(f"{module}.{name}-*.nbi"))
        assert cached, f"runtime/precompile.py does not reach {module}.{name}"
