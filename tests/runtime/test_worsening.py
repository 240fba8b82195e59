"""What gets worse, or outlasts its mute, reaches the outputs. Nothing else does."""

import sqlite3
import time
from contextlib import closing

import pytest
import yaml

from aftershock.model.times import parse_time
from tests.runtime.test_delivery import outputs
from tests.runtime.test_incident_outputs import events, texts, to
from tests.runtime.test_lifts import sent
from tests.support.alerts import scored, store_alerts
from tests.support.commands import aftershock
from tests.support.markets import at, merged, shift, walk
from tests.support.programs import ALERTMANAGER_CONFIG, alertmanager_with
from tests.support.servers import eventually

pytestmark = pytest.mark.slow


def between(ticks, first_s, last_s):
    return [each for each in ticks if at(first_s) <= each["ts"] < at(last_s)]


def test_a_crash_after_a_dismissed_fall_reopens_it_and_is_sent(serve, receiver):
    on = {"incidents": True}
    server = serve(**to(receiver, hook=on, slack=on | {"type": "slack"}))
    ticks = shift(shift(walk(1_500, symbol="ZED", every_s=1), 400, -2), 1_300, -30)
    server.post(between(ticks, 0, 1_200))
    (first,) = eventually(lambda: server.get("/v1/incidents", min_severity="critical")["items"])
    path = f"/v1/incidents/{first['id']}"
    server.http.post(f"{path}/reviews", json={"action": "dismiss", "reason": "Known"})
    mark = server.get("/v1/overview")["incidents"]["last_seq"]
    server.post(between(ticks, 1_200, 1_500))
    eventually(lambda: "(worse: its score rose" in str(texts(receiver, "/slack")))
    eventually(lambda: any("worsened" in each for each in sent(receiver, "/hook")))
    assert ("incident.lifted", first["id"]) in events(receiver, "/hook")
    news = server.get("/v1/overview", after=mark)["incidents"]
    assert (news["critical"], [each["news"] for each in news["highest"]]) == (1, ["worse"])
    assert max(server.alerts(), key=lambda each: each["score"])["status"] == "open"


def test_mutes_and_rules_hold_across_processes_and_a_mutes_end_brings_back(node, receiver):
    hooks = to(receiver, alerts={"min_severity": "warning"}, incidents={"incidents": True})
    first, second = (node("--role", "api", "--streams", 2, **hooks) for _ in range(2))
    for _ in range(2):
        node("--role", "worker", "--streams", 2, **hooks)
    mute = first.http.post("/v1/mutes", json={"symbol": "ccc, G*", "duration_s": 900}).json()
    timed = first.http.post("/v1/mutes", json={"symbol": "T", "duration_s": 900}).json()
    second.http.post("/v1/rules", json={"symbol": "Q1, R*", "min_score": 1_000}).raise_for_status()
    names = ["CCC", "GOLD", "T", "Q1", "RUB", "LOUD"]
    # Far enough apart that they are no wave, and with no tick for long after each fall.
    first.post(
        merged(
            *(
                shift(walk(420 + 200 * n, symbol=name, seed=n, every_s=1), 400 + 200 * n, -3)
                for n, name in enumerate(names)
            )
        )
    )

    def heard(path):
        items = [each["data"] for each in sent(receiver, path)]
        return {name for each in items for name in each.get("symbols") or [each["symbol"]]}

    eventually(lambda: {each["symbol"] for each in second.alerts()} == set(names))
    eventually(lambda: len(second.get("/v1/incidents")["items"]) == 4 and heard("/incidents"))
    eventually(lambda: heard("/alerts"))
    assert heard("/alerts") == heard("/incidents") == {"LOUD"}
    matches = {"count": 2, "symbols": ["CCC", "GOLD"]}
    eventually(lambda: second.get("/v1/mutes")[0]["matches"] == matches)  # after a checkpoint

    second.http.delete(f"/v1/mutes/{mute['id']}").raise_for_status()
    eventually(lambda: heard("/alerts") == heard("/incidents") == {"LOUD", "CCC", "GOLD"})
    assert {each["symbol"] for each in first.alerts(mute=mute["id"])} == {"CCC", "GOLD"}

    # A second mute takes over what the first held, until it ends by the clock.
    brief = first.http.post("/v1/mutes", json={"symbol": "t", "duration_s": 2}).json()
    first.http.delete(f"/v1/mutes/{timed['id']}")
    eventually(lambda: heard("/alerts") == heard("/incidents") == {"LOUD", "CCC", "GOLD", "T"})
    assert time.time_ns() >= parse_time(brief["until_ts"])
    assert first.alerts(muted=True) == []


def test_the_shipped_alertmanager_passes_on_a_critical_after_a_warning(
    node, postgres_url, receiver, tmp_path
):
    """A message that was held would wait for five minutes, far longer than a test does."""
    config = yaml.safe_load(ALERTMANAGER_CONFIG.read_text())
    config["receivers"][0]["webhook_configs"] = [{"url": f"{receiver.url}/desk"}]
    (tmp_path / "am.yml").write_text(yaml.safe_dump(config))

    def scores():
        alerts = [alert for each in sent(receiver, "/desk") for alert in each["alerts"]]
        return [each["annotations"]["score"] for each in alerts if each["status"] == "firing"]

    with alertmanager_with(tmp_path / "am.yml", tmp_path) as client:
        am = {"type": "alertmanager", "url": str(client.base_url)}
        server = node(**outputs(alerts=am, incidents=am | {"incidents": True}))
        for name, score in (("first", 3), ("second", 6)):
            alert = scored("jump", "ZED", score).model_copy(update={"id": name})
            store_alerts(postgres_url, alert)
            stored_s = time.monotonic()
            eventually(lambda score=score: scores().count(f"{score}.0") >= 2)
            print(f"a score of {score} was passed on after {time.monotonic() - stored_s:.1f} s")
        (incident,) = server.get("/v1/incidents")["items"]
        server.http.post(f"/v1/incidents/{incident['id']}/reviews", json={"action": "acknowledge"})
        store_alerts(postgres_url, scored("jump", "ZED", 20))
        eventually(lambda: scores().count("20.0") >= 2)


def test_slack_is_not_told_again_after_a_restore(serve, receiver, tmp_path):
    slack = {"type": "slack", "min_severity": "warning"}
    server = serve(**to(receiver, alerts=slack, incidents=slack | {"incidents": True}, hook={}))
    flags = (tmp_path / "backup.db", "--data-dir", tmp_path / "data")
    assert aftershock("backup", *flags).returncode == 0

    def told(name):
        return [sum(name in each["text"] for each in sent(receiver, path)) for path in paths]

    paths = "/alerts", "/incidents"
    server.post(shift(walk(symbol="OLD"), 400, -2))
    eventually(lambda: all(told("OLD")) and len(sent(receiver, "/hook")) >= 3)
    # A message is recorded only after its answer, and one that a stop cuts short is sent again.
    items = len(server.alerts(min_severity="warning")) + len(server.get("/v1/incidents")["items"])
    with closing(sqlite3.connect(tmp_path / "data" / "sent.db")) as db:
        eventually(lambda: db.execute("SELECT count(*) FROM sent").fetchall() == [(items,)])
    assert server.stop() == 0
    before, hooked = told("OLD"), len(sent(receiver, "/hook"))
    for path in (tmp_path / "data").glob("store.db*"):
        path.unlink()
    assert aftershock("restore", *flags).returncode == 0
    server.start()
    eventually(lambda: server.get("/v1/incidents")["items"])
    server.post(shift(walk(symbol="NEW", start_ns=at(600)), 400, -2, at(600)))
    eventually(lambda: all(told("NEW")) and len(sent(receiver, "/hook")) >= 2 * hooked)
    assert told("OLD") == before
