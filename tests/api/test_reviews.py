import csv
import io
import json
import signal

import pytest

from aftershock import __version__
from tests.support.markets import at, merged, shift, walk
from tests.support.servers import eventually

FORMULA = '=HYPERLINK("x")'
SECRET = "desk-secret-0123456789"


@pytest.fixture(params=["sqlite", "postgres"])
def server(request):
    return request.getfixturevalue("serve" if request.param == "sqlite" else "node")()


def review(server, alert, **body):
    return server.http.post(f"/v1/alerts/{alert['id']}/reviews", json=body)


@pytest.mark.slow
def test_a_review_outlasts_revisions_and_a_crash_and_is_exported(server):
    events = merged(shift(walk(symbol=FORMULA), 400, 0.6), shift(walk(seed=1), 200, 0.6))
    server.post([event for event in events if event["ts"] <= at(402)])
    other, alert = eventually(lambda: len(found := server.alerts(kind="jump")) == 2 and found)
    assert (alert["version"], alert["settings"]["jump_alpha"]) == (__version__, 0.01)
    steps = [
        {"action": "assign", "assignee": "@desk", "by": "lead"},
        {"action": "acknowledge"},
        {"action": "note", "note": '-1, said\n"they" \0 株'},
        {"action": "escalate"},
        {"action": "dismiss", "reason": "+news", "by": "desk"},
    ]
    assert [review(server, alert, **step).status_code for step in steps] == [201] * 5
    server.restart(signal.SIGKILL)
    server.post([event for event in events if event["ts"] > at(402)])
    server.wait_for_ticks(len(events))
    (revised,) = server.alerts(status="dismissed")
    assert (revised["id"], revised["revision"]) == (alert["id"], 1)
    assert (
        [revised]
        == server.alerts(assignee="@desk")
        == server.get("/v1/alerts", kind="jump", order="desc", limit=1)["items"]
    )
    assert (
        server.alerts(kind="jump", status=["open", "escalated"])
        == server.alerts(kind="jump", before=revised["seq"])
        == [other]
    )
    history = server.get(f"/v1/alerts/{alert['id']}/reviews")
    assert history == server.get("/v1/history")["items"]
    assert all(step.items() <= entry.items() for step, entry in zip(steps, history, strict=True))

    lines = server.http.get("/v1/export?format=jsonl").text.splitlines()
    assert len(lines) == 4  # each jump is a price move too
    for line, each in zip(lines, server.alerts(), strict=True):
        reviewed = each | {"reviews": history if each == revised else []}
        assert reviewed.items() <= json.loads(line).items()
    (row,) = csv.DictReader(
        io.StringIO(server.http.get("/v1/export?status=dismissed").content.decode("utf-8-sig"))
    )
    texts = [row[name] for name in ("symbol", "assignee", "reason", "notes")]
    assert texts == [f"'{text}" for text in (FORMULA, "@desk", "+news", steps[2]["note"])]
    assert (row["reviewed_by"], float(row["statistic"])) == ("desk", alert["statistic"])

    for body in (
        {"action": "dismiss", "reason": " "},
        {"action": "note"},
        {"action": "assign"},
        {"action": "assign", "assignee": "a\0"},
    ):
        assert review(server, alert, **body).status_code == 422
    for content in (
        '{"action": NaN}',
        '{"action": "note", "note": "\\ud800"}',
        b"\xff",
        " " * 10**6,
    ):
        answer = server.http.post(
            f"/v1/alerts/{alert['id']}/reviews",
            content=content,
            headers={"content-type": "application/json"},
        )
        assert answer.status_code in (400, 413, 422)
    assert review(server, {"id": "none"}, action="reopen").status_code == 404


def test_a_muted_alert_is_recorded_and_goes_to_no_output(serve, receiver):
    tokens = json.dumps({"desk": {"secret": SECRET, "scopes": ["ingest", "read", "review"]}})
    server = serve(
        AFTERSHOCK_TOKENS=tokens, AFTERSHOCK_OUTPUTS=json.dumps({"all": {"url": receiver.url}})
    )
    server.http.headers["Authorization"] = f"Bearer {SECRET}"
    wanted = [{"symbol": "A"}, {"symbol": "B", "kind": "burst"}, {"kind": "jump", "duration_s": 1}]
    mutes = [
        server.http.post("/v1/mutes", json={"duration_s": 900, "by": "else"} | each).json()
        for each in wanted
    ]
    eventually(lambda: server.get("/v1/mutes") == mutes[:2])
    events = merged(*(shift(shift(walk(symbol=name), 200, 0.6), 400, 0.6) for name in "AB"))
    server.post(events)
    eventually(lambda: len(receiver.taken("/")) == 6)
    muted = server.alerts(muted=True)
    assert [each["symbol"] for each in muted] == ["A"] * 3
    assert muted == server.alerts(mute=mutes[0]["id"])
    assert not any(each["id"] in str(receiver.requests) for each in muted)
    ends = [server.http.delete(f"/v1/mutes/{mutes[0]['id']}") for _ in range(2)]
    assert [each.status_code for each in ends] == [200, 404]
    entries = [(each["action"], each["by"]) for each in server.get("/v1/history")["items"]]
    assert entries == [("mute", "desk")] * 3 + [("unmute", "desk")]
    assert server.http.post("/v1/mutes", json={"duration_s": 9}).status_code == 422
