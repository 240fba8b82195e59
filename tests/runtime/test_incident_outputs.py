"""Incidents and reviews, to real receivers on loopback."""

import json
import signal
from functools import partial

import pytest
from standardwebhooks import Webhook

from aftershock.model.alerts import Severity
from aftershock.model.quality import quality_alert_at
from aftershock.settings import Settings
from tests.runtime.test_delivery import NEW, outputs
from tests.runtime.test_lifts import sent
from tests.support.alerts import scored, store_alerts, when
from tests.support.incidents import incident, store_incidents
from tests.support.markets import at, merged, shift, walk
from tests.support.servers import eventually

SYMBOLS = [f"S{number}" for number in range(300)]
DOWN = quality_alert_at(
    at(5), "*", "The feed is down", statistic=1, threshold=0, evidence={"problem": "feed_down"}
)


@pytest.fixture
def put(postgres_url):
    return partial(store_incidents, postgres_url)


def to(receiver, **named):
    given = {name: {"url": f"{receiver.url}/{name}"} | each for name, each in named.items()}
    return outputs(**given) | {"AFTERSHOCK_PUBLIC_URL": "http://desk.example"}


def events(receiver, path):
    """Without repeats, as a receiver drops them."""
    bodies = {headers["webhook-id"]: json.loads(body) for headers, body in receiver.taken(path)}
    return [(each["type"], each["data"].get("id")) for each in bodies.values()]


def texts(receiver, path):
    return [*dict.fromkeys(each["text"] for each in sent(receiver, path))]


@pytest.mark.slow
def test_ticks_become_one_signed_incident_in_place_of_their_alerts(serve, receiver):
    server = serve(**to(receiver, desk={"incidents": True, "secret": NEW}))
    server.post(merged(*(shift(walk(symbol=s, seed=n), 400, 2.0) for n, s in enumerate("ABCD"))))
    eventually(lambda: any(len(each["data"]["symbols"]) == 4 for each in sent(receiver, "/desk")))
    (stored,) = server.get("/v1/incidents")["items"]
    first, *_ = (Webhook(NEW).verify(body, headers) for headers, body in receiver.taken("/desk"))
    assert (first["type"], first["data"]["id"]) == ("incident.opened", stored["id"])
    assert first["link"] == f"http://desk.example/#/incidents/{stored['id']}"
    assert all(name.startswith("incident.") for name, _ in events(receiver, "/desk"))


@pytest.mark.slow
def test_each_receiver_hears_its_part_of_a_wave_across_a_crash(node, receiver, put, postgres_url):
    on = {"incidents": True}
    named = {
        "all": on,
        "once": on | {"revisions": False},
        "narrow": on | {"symbols": ["S1"], "min_severity": "critical"},
        "jumps": on | {"symbols": ["S1", "Z"], "kinds": ["jump"]},
        "slack": on | {"type": "slack"},
    }
    server = node(**to(receiver, **named, switches={}, back=on))

    def wave(count, score=6, **fields):
        return incident("wave", SYMBOLS[:count], score, **fields)

    put(incident("one", ["S1"]), incident("muted", ["M"], muted=True), wave(10, 3), wave(20))
    eventually(lambda: len(texts(receiver, "/slack")) == 2 and len(sent(receiver, "/back")) == 4)
    server.stop(signal.SIGKILL)
    put(*map(wave, (25, 30, 35, 59, 60, 61)), wave(61, 7), wave(61, 7, end_ts=when(900)))
    store_alerts(postgres_url, scored("burst", "Q", 1))
    server.variables = to(receiver, **named, switches=on, back={})
    server.start()
    store_alerts(postgres_url, DOWN)
    put(incident("last", ["Z"]))
    for name in ("all", "once", "jumps", "slack", "switches"):
        eventually(lambda name=name: "last has" in str(sent(receiver, f"/{name}")))
    for name in ("all", "once", "narrow", "slack", "switches", "back"):
        eventually(lambda name=name: "feed is down" in str(sent(receiver, f"/{name}")))
    eventually(lambda: ("incident.closed", "wave") in events(receiver, "/narrow"))

    def story(path):
        found = events(receiver, path)
        return [f"{its_id} {name[9:]}" for name, its_id in found if name != "alert.data_quality"]

    growth = [*["wave updated"] * 7, "wave closed"]
    start = ["one opened", "wave opened", "one merged", "wave lifted"]
    assert story("/all") == story("/jumps") == [*start, *growth, "last opened"]
    assert story("/once") == ["one opened", "wave opened", "wave lifted", "last opened"]
    assert story("/narrow") == ["wave opened", *growth]
    assert "feed is down" not in str(sent(receiver, "/jumps"))
    assert (story("/switches"), story("/back")) == (["last opened"], start)
    told = [text for text in texts(receiver, "/slack") if "incident" in text]
    assert [text.split("UTC: ")[1].split(" http")[0] for text in told] == [
        *(f"wave has {count}" for count in (10, 20, 25, 30, 60)),
        "last has 1",
    ]
    assert told[1].startswith("critical incident (was warning), score 6.0, 2024-")
    assert told[1].endswith(" http://desk.example/#/incidents/wave")


@pytest.mark.slow
def test_alertmanager_resolves_an_incident_that_ends_or_is_merged(node, alertmanager, put):
    def firing(field="labels"):
        return [each[field] for each in alertmanager.get("/api/v2/alerts").json()]

    def names():
        return sorted((e["incident_id"], e["symbol"], e["severity"]) for e in firing())

    # Nothing expires by itself within the test.
    am = {"type": "alertmanager", "url": str(alertmanager.base_url), "resend_s": 3_600}
    server = node(**outputs(am=am | {"incidents": True, "revisions": False, "reviews": True}))
    put(incident("one", ["S1"]), incident("other", ["Z"]))
    eventually(lambda: names() == [("one", "S1", "warning"), ("other", "Z", "warning")])
    put(incident("one", ["S1"], 6), incident("wave", SYMBOLS, 6), incident("other", ["Z"], 6))
    eventually(lambda: names() == [("other", "Z", "critical"), ("wave", "*", "critical")])
    latest = max(firing("updatedAt"))
    server.restart(signal.SIGKILL)
    eventually(lambda: min(firing("updatedAt")) > latest)
    put(incident("wave", SYMBOLS, 6, end_ts=when(900)))
    eventually(lambda: names() == [("other", "Z", "critical")])
    server.http.post("/v1/incidents/other/reviews", json={"action": "assign", "assignee": "bo"})
    eventually(lambda: "bo" in [labels.get("assignee") for labels in firing()])


@pytest.mark.slow
def test_colleagues_are_told_once_for_each_action(node, receiver, put, postgres_url):
    put(*(incident(f"i{number}", [f"S{number}"], 3 + number) for number in range(100)))
    (alert,) = store_alerts(postgres_url, scored("burst", "Q", 1))
    only = {"reviews": "only"}
    server = node(
        **to(receiver, desk={"reviews": True}, bo=only | {"type": "slack", "assignees": ["bo"]})
    )

    def review(path, action, **fields):
        body = {"action": action, "by": "al"} | fields
        server.http.post(f"/v1/{path}", json=body).raise_for_status()

    receiver.script = {"/desk": [503] * 99}
    review("incidents/reviews?status=open", "assign", assignee="cy")
    eventually(lambda: receiver.requests)
    review("incidents/i7/reviews", "assign", assignee="bo", note="<!channel> yours")
    review("incidents/i8/reviews", "assign", assignee=None)
    review("incidents/i9/reviews", "dismiss", reason="Known")
    review("incidents/reviews?status=open", "escalate")
    review(f"alerts/{alert.id}/reviews", "assign", assignee="bo")
    server.stop(signal.SIGKILL)
    receiver.script = {}
    server.start()
    eventually(lambda: len(sent(receiver, "/desk")) == 4 and len(texts(receiver, "/bo")) == 3)
    told = sent(receiver, "/desk")
    assert [(each["type"], each["data"]["summary"]) for each in told] == [
        ("review.assign", "al assigned 100 incidents to cy"),
        ("review.assign", "al assigned an incident to bo: <!channel> yours"),
        ("review.escalate", "al escalated 99 incidents"),
        ("review.assign", "al assigned an alert to bo"),
    ]
    assert (
        len({sent["webhook-id"] for path, _, sent, _ in receiver.requests if path == "/desk"}) == 4
    )
    assert [each["id"] for each in told[0]["data"]["items"]] == [f"i{99 - n}" for n in range(10)]
    assert told[3]["link"] == f"http://desk.example/#/alerts/{alert.id}"
    assigned, escalated, _ = (text.splitlines() for text in texts(receiver, "/bo"))
    assert assigned[0] == "al assigned an incident to bo: &lt;!channel&gt; yours"
    assert assigned[1].endswith("i7 has 1 http://desk.example/#/incidents/i7")
    assert escalated == ["al escalated an incident", assigned[1]]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"assignees": ["bo"]}, "needs reviews"),
        ({"reviews": "only", "min_severity": Severity.CRITICAL}, "takes no"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        Settings(outputs={"desk": {"url": "http://127.0.0.1"} | keys})
