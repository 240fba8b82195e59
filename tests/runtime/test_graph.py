"""A leader and a follower, through the service and the commands."""

import json
import signal

import pytest

from aftershock.simulation.demo import DemoMarket
from tests.support.commands import aftershock, json_lines
from tests.support.markets import START_NS, to_events
from tests.support.servers import eventually

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def events():
    ticks = to_events(DemoMarket(2**31, {}).ticks(START_NS // 10**9, 2_800))
    return [e for e in ticks if e["symbol"] in ("LEAD", "TAIL", "ACME") and e["type"] == "quote"]


@pytest.fixture
def file(events, tmp_path):
    thin = events[0] | {"symbol": "THIN"}
    (tmp_path / "ticks.jsonl").write_text("\n".join(map(json.dumps, [thin, *events])))
    return tmp_path / "ticks.jsonl"


def test_the_service_agrees_with_replay_across_a_crash(events, file, serve):
    server, half = serve(), len(events) // 2
    assert server.get("/v1/graph") == {"nodes": [], "edges": [], "groups": []}
    server.post(events[:half])
    server.restart(signal.SIGKILL)
    server.post(events[half:])
    eventually(lambda: "T15:45:00" in str(server.get("/v1/graph")["groups"]))
    graph = server.get("/v1/graph")
    assert graph["nodes"] == ["ACME", "LEAD", "TAIL"]
    assert [(edge["source"], edge["target"]) for edge in graph["edges"]] == [("LEAD", "TAIL")]
    (live,) = server.alerts(kind="cross_excitation")
    replayed = json_lines(aftershock("replay", file, "--json"))
    assert live | {"seq": 0} in [alert | {"seq": 0} for alert in replayed]
    eventually(lambda: server.metric("aftershock_refits_total", outcome="converged")[0] >= 2)


def test_analyze_causality(file):
    rows = json_lines(aftershock("analyze", "causality", file, "--json"))
    assert len(rows) == 12
    assert [(r["source"], r["target"]) for r in rows if r["significant"]] == [("LEAD", "TAIL")]
    assert sum("0 threshold events of THIN" in (row["reason"] or "") for row in rows) == 6
    assert "LEAD → TAIL" in aftershock("analyze", "causality", file).stdout.splitlines()[2]
    for flag in ("--momentum", "--poisson"):
        rows = json_lines(aftershock("analyze", "causality", file, flag, "--json"))
        assert [row["p_value"] is None for row in rows] == [False, False, False, True]
