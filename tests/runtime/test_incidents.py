"""Incidents from a running service."""

import signal
from functools import cache
from itertools import islice, pairwise

import pytest

from aftershock import Client
from aftershock.analysis.replay import Replay
from aftershock.settings import Settings
from tests.support.markets import at, count_ticks, merged, shift, to_events, walk
from tests.support.servers import eventually, receive
from tests.support.waves import JUMP_S, wave_market

pytestmark = pytest.mark.slow

OF_THE_STORE = {"seq", "revision"}


def incidents(server, **query):
    return server.get("/v1/incidents", **query)["items"]


@cache
def wave():
    """Its messages, and its incident as `replay` gives it."""
    batch = wave_market(100, 60)
    (expected,) = Replay(Settings(group_max_symbols=0)).run([batch]).incidents()
    events = to_events(batch)
    cuts = [0, *(round(200 * (JUMP_S + s)) for s in (-1, 0.6, 1.2, 3, 70)), len(events)]
    messages = [
        {"producer_id": "test", "batch_number": number, "events": events[start:end]}
        for number, (start, end) in enumerate(pairwise(cuts))
    ]
    return messages, expected.model_dump(mode="json", exclude=OF_THE_STORE)


@pytest.mark.parametrize("streams", [0, 4])
def test_a_wave_is_the_incident_that_replay_gives_across_streams_and_kills(streams, request):
    server = request.getfixturevalue("node" if streams else "serve")(
        *(("--streams", streams) if streams else ())
    )
    messages, expected = wave()
    for number, message in enumerate(messages):
        server.post(message)
        if number == 1:
            eventually(lambda: incidents(server))
        if number in (1, 2):
            server.restart(signal.SIGKILL)
    eventually(lambda: expected.items() <= incidents(server)[-1].items())
    (found,) = incidents(server)
    revisions = server.get(f"/v1/incidents/{found['id']}/revisions")
    assert [each["revision"] for each in revisions] == list(range(len(revisions)))
    assert len(server.alerts(incident=found["id"])) == len(expected["alert_ids"])


def jumping(symbol, second, size=-1, seconds=420):
    return shift(walk(seconds, symbol=symbol, seed=ord(symbol), every_s=1), second, size)


def test_an_incident_that_a_wave_swallows_says_so_and_leaves_the_list(serve):
    server = serve()
    server.post(jumping("A", 400))
    with server.socket("/v1/incidents/stream") as socket, Client(server.url) as client:
        alone = receive(socket)
        review = {"action": "assign", "assignee": "desk"}
        server.http.post(f"/v1/incidents/{alone['id']}/reviews", json=review).raise_for_status()
        server.post(merged(jumping("B", 400), jumping("C", 401)))
        wide, ended = receive(socket), receive(socket)
        resumed = [each.id for each in islice(client.incidents(after=alone["seq"], symbol="A"), 2)]
    assert (ended["id"], ended["merged_into"]) == (alone["id"], wide["id"])
    assert (resumed, wide["assignee"]) == ([wide["id"], alone["id"]], "desk")
    assert [each["symbols"] for each in incidents(server)] == [["A", "B", "C"]]
    assert len(incidents(server, merged=True)) == 2
    assert server.get(f"/v1/alerts/{alone['lead_alert_id']}/incident")["id"] == wide["id"]
    assert server.metric("aftershock_incidents_total", scope="market", severity="warning") == [1]


def test_filters_bulk_reviews_a_lift_and_the_end(serve):
    server = serve()
    streams = [jumping("É", 200, -0.6, 3_300), jumping("B", 700, -3, 3_300)]
    events = merged(*streams)
    first = [event for event in events if event["ts"] < at(900)]
    server.post(first)
    eventually(lambda: len(incidents(server)) == 2)

    def symbols(**query):
        return [each["symbols"][0] for each in incidents(server, **query)]

    assert symbols(sort="score", order="desc") == ["B", "É"] == symbols(sort="ts", order="desc")
    assert symbols(search="é") == symbols(symbol="É") == symbols(until=at(500)) == ["É"]
    assert (symbols(min_severity="critical"), symbols(search="_"), symbols(kind="gap")) == (
        ["B"],
        [],
        [],
    )
    page = server.get("/v1/incidents", sort="score", limit=1, count=True)
    assert (page["total"], symbols(sort="score", offset=page["next"])) == (2, ["B"])

    dismissal = {"action": "dismiss", "reason": "Known"}
    assert server.http.post("/v1/incidents/reviews", json=dismissal).status_code == 400
    answer = server.http.post("/v1/incidents/reviews?status=open", json=dismissal)
    assert answer.json()["reviewed"] == 2
    assert {alert["status"] for alert in server.alerts()} == {"dismissed"}
    assert server.get(f"/v1/alerts/{server.alerts()[0]['id']}/reviews")[0]["reason"] == "Known"

    worse = merged(shift(streams[0], 1_000, -5), streams[1])
    server.post(worse[len(first) :])
    server.wait_for_ticks(count_ticks(events))
    eventually(lambda: all(each["end_ts"] for each in incidents(server)))
    assert (symbols(status="open"), symbols(status="dismissed")) == (["É"], ["B"])
