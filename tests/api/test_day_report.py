"""A day's report, from a real service on each database."""

import html
import re
import time
from contextlib import closing
from unittest.mock import patch

import pytest

from aftershock.model.alerts import Kind
from aftershock.model.quality import quality_alert_at
from aftershock.model.reviews import MuteTerms, Review
from aftershock.model.times import DAY, format_time, parse_time
from aftershock.settings import Settings
from aftershock.store import mutes, reviews, tables
from aftershock.store.database import store_url
from aftershock.store.store import Store
from tests.support.alerts import store_alerts
from tests.support.incidents import incident, store_incidents
from tests.support.servers import eventually

MARKUP = '<script>alert("&")</script>'
# New York's clocks went back on this day, so it had 25 hours.
QUERY = {"day": "2024-11-03", "tz": "America/New_York"}
START, END = parse_time("2024-11-03T04:00:00Z"), parse_time("2024-11-04T05:00:00Z")


def began(name, ts_ns, score=3, **fields):
    made = incident(name, [name.upper()], score, start_ts=(ts := format_time(ts_ns)), **fields)
    return made.model_copy(update={"timeline": [made.timeline[0].model_copy(update={"ts": ts})]})


def problem(summary, ts_ns, **evidence):
    facts = {name: at_ns and format_time(at_ns) for name, at_ns in evidence.items()}
    facts["problem"] = "refit_failed"
    return quality_alert_at(ts_ns, "*", summary, statistic=1, threshold=0, evidence=facts)


def sections(server, **query):
    page = server.http.get("/v1/report", params=query).raise_for_status().text
    assert "<script" not in page
    parts = re.findall(r'<section id="(\w+)">(.*?)</section>', page, re.DOTALL)
    return {n: html.unescape(" ".join(re.sub("<.*?>", " ", part).split())) for n, part in parts}


@pytest.mark.parametrize("is_postgres", [False, True])
@pytest.mark.slow
def test_a_days_report(serve, request, tmp_path, is_postgres):
    database = f"sqlite:///{tmp_path}/store.db"
    if is_postgres:
        database = request.getfixturevalue("postgres_url")
    store_incidents(
        database,
        began("before", START - DAY // 2),
        began("settled", START - DAY),
        began("first", START, summary=MARKUP),
        began("last", END - 1_000, 9),
        began("after", END),
        *(began(f"many{number}", END + 9 * DAY, 3 + number) for number in range(502)),
    )
    store_alerts(
        database,
        problem("Over before", START - DAY, end_ts=START - 1_000),
        problem("Since yesterday", START - DAY, end_ts=START + 1_000),
        problem("Never ended", START - DAY, end_ts=None),
        problem("Noticed late", END + 1_000, start_ts=END - 1_000, end_ts=END + DAY),
        problem("Tomorrow's", END),
    )
    with closing(Store(store_url(Settings(database=database)))) as store:

        def at(ts_ns, *arguments):
            with patch("time.time_ns", return_value=ts_ns):
                return store.transact(*arguments)

        def review(ts_ns, name, reason):
            dismissal = Review(action="dismiss", reason=reason)
            at(ts_ns, reviews.add_review, tables.incidents, name, dismissal, "al")

        mute = MuteTerms(kind=Kind.GAP, duration_s=2 * 86_400, reason="Roll week")
        at(START - DAY, mutes.add_mute, mute, "bo")
        review(START - 1_000, "settled", "The day before")
        review(START, "settled", "On the day")
        review(END, "settled", "The day after")
    server = serve("--database", database)
    for path, body in {
        "incidents/first/reviews": {"action": "dismiss", "reason": MARKUP, "note": "x" * 10_000},
        "incidents/reviews?id=last&id=after": {"action": "escalate", "by": "<b>cy"},
        "incidents/reviews?search=many1": {"action": "assign", "assignee": "di", "by": "cy"},
        "mutes": {"symbol": "KO", "duration_s": 60, "reason": "Earnings"},
    }.items():
        server.http.post(f"/v1/{path}", json=body).raise_for_status()

    day = sections(server, **QUERY)
    assert re.findall(r"(\d\d:\d\d:\d\d) not over", day["incidents"]) == ["23:59:59", "00:00:00"]
    assert MARKUP in day["incidents"]
    assert re.findall(r"(\w+) has 1", day["open"]) == ["last", "before"]
    for words in ("On the day", f"{MARKUP} xxx", "cut from 10,000", "<b>cy escalate last has"):
        assert words in day["decisions"]
    assert "gap in every symbol, until 23:00:00 Roll week" in day["decisions"]
    assert not re.search("The day|Earnings|after has", day["decisions"])
    assert re.findall(r"all (\w+ \w+)", day["input"]) == [
        *("Since yesterday", "Never ended", "Noticed late")
    ]
    assert "is cut" not in str(day)

    busy = sections(server, day="2024-11-13")
    assert "it has the 500 highest of 502" in busy["incidents"]
    assert re.findall(r"many(\d+) has", busy["incidents"]) == [*map(str, range(501, 1, -1))]
    assert "cy assign to di 111 incidents , among them" in busy["decisions"]

    server.post([{"type": "trade", "symbol": "KO", "ts": time.time(), "price": -1}] * 3)
    eventually(lambda: re.search(r"api \w+ 3 ", sections(server)["input"]))
    assert "every kind in KO" in sections(server)["decisions"]
    assert "None is on record" in sections(server, **QUERY)["input"]
    answer = server.http.get("/v1/report", params=QUERY)
    assert answer.headers["content-disposition"].endswith('"aftershock-2024-11-03.html"')
    for bad in ("tz=Mars", "tz=", "tz=America", "day=03/11/2024", "day=9999-12-31"):
        refusal = server.http.get(f"/v1/report?{bad}")
        assert (refusal.status_code, refusal.json()["detail"][0]["loc"][1]) == (
            422,
            bad.split("=")[0],
        )
    assert server.http.get("/v1/report?day=1970-01-01&tz=Asia/Tokyo").status_code == 200
    gauge = "aftershock_incidents_awaiting_review"  # which is counted every few seconds
    eventually(lambda: server.metric(gauge, severity="warning") == [503])
