"""Reviews, undos and rules that are made from a screen that is out of date."""

import csv
import io
import json

import pytest

from tests.support.alerts import growing_move, store_alerts, when
from tests.support.desk import fall, store_falls

pytestmark = pytest.mark.slow

DISMISS = {"action": "dismiss", "reason": "Known"}


@pytest.fixture(params=["sqlite", "postgres"])
def desk(request, serve, tmp_path):
    """A server, with `database` to store things in."""
    database = f"sqlite:///{tmp_path}/store.db"
    if request.param == "postgres":
        database = request.getfixturevalue("postgres_url")
    store_falls(database, fall("A", 6), fall("日本", 3, 4_000), fall("Pair", 4, 9_000, ["B", "C"]))
    if request.param == "postgres":  # where a grouper would notice our alerts, and regroup them
        server = request.getfixturevalue("node")("--role", "api")
    else:
        server = serve("--database", database)
    server.database = database
    server.do = lambda path, **body: server.http.post(f"/v1/{path}", json=body)
    server.status = lambda path: server.get(f"/v1/{path}")["status"]
    return server


def exported(desk, path):
    return [*csv.DictReader(io.StringIO(desk.http.get(path).content.decode("utf-8-sig")))]


def test_a_review_takes_nothing_that_its_reviewer_did_not_see(desk):
    seen = {"revision": 0, "status": "open", "owners": []}
    desk.do("incidents/Pair/reviews", action="escalate", by="bo")
    desk.do("incidents/Pair/reviews", action="assign", assignee="bo")
    for review in (DISMISS, {"action": "assign", "assignee": "al"}):
        assert desk.do("incidents/Pair/reviews", **review, seen=seen).status_code == 409
    answer = desk.do("incidents/reviews?search=fell", **DISMISS, history_seq=0).json()
    assert (answer["reviewed"], answer["left_alone"]) == (2, {"it has since been escalated": 1})

    desk.do("incidents/A/reviews", action="reopen")
    worse, (alert,) = fall("A", 12)
    store_falls(desk.database, (worse, [alert.model_copy(update={"revision": 1})]))
    assert desk.do("incidents/A/reviews", **DISMISS, note="Mine", seen=seen).status_code == 201
    *_, mine, last = desk.get("/v1/incidents/A/reviews")
    assert (desk.status("incidents/A"), mine["note"]) == ("open", "Mine")
    assert last["reason"] == "its score rose from 6.0 to 12, so it stays open"

    for blank in ("incident=", "search=%20", "symbol=", "assignee=&status=open"):
        assert desk.do(f"alerts/reviews?{blank}", **DISMISS).status_code in (400, 422)
    body = {"content": '{"action": "reopen", "ids": ["\\ud800"]}'}
    headers = {"content-type": "application/json"}
    assert desk.http.post("/v1/alerts/reviews", **body, headers=headers).status_code == 422
    assert desk.status("alerts/price_move-A") == "open"


def test_an_undo_restores_exactly_and_leaves_what_came_after(desk):
    desk.do("alerts/price_move-B/reviews", action="acknowledge")
    desk.do("incidents/日本/reviews", action="dismiss", reason="Earnings")
    reopening = desk.do("incidents/日本/reviews", action="reopen").json()["seq"]
    assert desk.do(f"history/{reopening}/undo").json()["restored"] == 1
    (row,) = exported(desk, "/v1/export/incidents?status=dismissed")
    assert (row["reason"], row["symbols"]) == ("Earnings", '["日本"]')
    assert desk.do(f"history/{reopening}/undo").status_code == 409

    both = desk.do("incidents/reviews?status=open", **DISMISS).json()["seq"]
    desk.do("incidents/A/reviews", action="escalate", by="bo")
    undone = desk.do(f"history/{both}/undo").json()
    assert (undone["restored"], sum(undone["left_alone"].values())) == (1, 1)
    statuses = {each["symbol"]: each["status"] for each in desk.alerts()}
    assert statuses == {"A": "escalated", "日本": "dismissed", "B": "acknowledged", "C": "open"}


def test_an_incident_follows_its_alerts_and_a_merge_loses_nothing(desk):
    last = [desk.do(f"alerts/price_move-{name}/reviews", **DISMISS) for name in "BC"][-1]
    assert desk.status("incidents/Pair") == "dismissed"
    desk.do(f"history/{last.json()['seq']}/undo")
    assert desk.status("incidents/Pair") == "open"

    desk.do("incidents/Pair/reviews", action="assign", assignee="al")
    desk.do("incidents/Pair/reviews", **DISMISS)
    desk.do("incidents/A/reviews", action="assign", assignee="bo", note="Calling the venue")
    desk.do("incidents/A/reviews", action="escalate")
    store_falls(desk.database, fall("Pair", 4, 9_000, ["B", "C", "A", "D"]))
    (wide,) = desk.get("/v1/incidents", assignee="bo")["items"]
    assert (wide["id"], wide["status"], wide["co_owners"]) == ("Pair", "escalated", ["bo"])
    (row,) = exported(desk, "/v1/export/incidents?status=escalated")
    assert (row["assignee"], row["co_owners"], row["notes"]) == (
        "al",
        '["bo"]',
        "Calling the venue",
    )
    assert {each["action"] for each in desk.get("/v1/alerts/price_move-D/reviews")} == {"join"}


def test_times_match_what_overlaps_or_when_an_alert_was_raised(desk):
    during = desk.get("/v1/incidents", since=when(1_000), until=when(1_100))["items"]
    assert [each["id"] for each in during] == ["A"]
    store_alerts(desk.database, *growing_move("LATE", *[1] * 50, 3))
    span = {"since": when(120), "until": when(200)}
    assert [each["symbol"] for each in desk.alerts(**span, time="raised")] == ["LATE"]
    assert desk.alerts(**span) == []


def test_a_rule_is_saved_only_over_what_was_read_and_keeps_its_reason(serve):
    server = serve()
    rule = server.http.post("/v1/rules", json={"min_score": 4, "reason": "Noisy"}).json()
    path = f"/v1/rules/{rule['id']}?seen_ts={rule['ts']}"
    assert server.http.put(path, json={"min_score": 5, "by": "bo"}).json()["reason"] == "Noisy"
    for answer in (server.http.put(path, json={"min_score": 6}), server.http.delete(path)):
        assert (answer.status_code, answer.json()["detail"][:14]) == (409, "bo has changed")
    assert [each["min_score"] for each in server.get("/v1/rules")] == [5]


def test_the_preview_of_a_rule_needs_a_token_that_may_read(serve):
    scopes = {"blind": ["review"], "whole": ["read", "review"]}
    tokens = {name: {"secret": name * 5, "scopes": each} for name, each in scopes.items()}
    server = serve(AFTERSHOCK_TOKENS=json.dumps(tokens))
    answers = [
        server.http.post("/v1/rules/preview", json={"min_score": 4}, auth=("", name * 5))
        for name in scopes
    ]
    assert [each.status_code for each in answers] == [403, 200]
