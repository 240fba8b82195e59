import json
import signal
import socket

import pytest

from tests.support.markets import shift, trade, walk
from tests.support.servers import aftershock, eventually


@pytest.fixture
def ticks(tmp_path):
    events = [*shift(walk(symbol="[red]X"), 400, 0.6), trade(600, -1)]
    (tmp_path / "ticks.jsonl").write_text("\n".join(map(json.dumps, events)))
    return tmp_path / "ticks.jsonl"


def test_replay_prints_a_table_and_what_it_skipped(ticks):
    finished = aftershock("replay", ticks)
    (row,) = finished.stdout.splitlines()[2:]
    assert row.startswith("2024-03-05 15:06:40.000")
    assert "[red]X rose" in row
    assert "skipped 1 as bad_price, first at line 4801" in finished.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["missing.csv"], "missing.csv: cannot read it: No such file"),
        (["--calendar", "NOPE"], "unknown calendar 'NOPE'"),
        (["--timezone", "Mars/Base"], "unknown time zone 'Mars/Base'"),
        (["--config", "missing.toml"], "cannot read missing.toml"),
    ],
)
def test_mistakes_get_one_line(ticks, flags, cause):
    finished = aftershock("replay", ticks, "--json", *flags)
    assert (finished.returncode, finished.stdout) == (2, "")
    assert finished.stderr.startswith(f"aftershock: {cause}")


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        finished = aftershock("serve", "--port", port, "--data-dir", tmp_path)
    assert f"cannot listen on 127.0.0.1:{port}" in finished.stderr


def test_the_demo_is_warm_and_raises_alerts(start):
    demo = start("demo")
    assert "ACME fell" in demo.process.stdout.readline()
    eventually(lambda: len(demo.alerts(kind="jump")) >= 2)
    assert {each["status"] for each in demo.get("/v1/symbols")["items"]} == {"watching"}
    assert demo.stop(signal.SIGINT) == 0
