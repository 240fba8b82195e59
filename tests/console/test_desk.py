"""The overview, the queue of incidents and an incident's page."""

import re
from urllib.parse import unquote

import pytest
from playwright.sync_api import expect

from aftershock.console.report import render
from aftershock.model.quality import quality_alert_at
from tests.support.alerts import growing_move, store_alerts
from tests.support.desk import fall, store_falls
from tests.support.markets import START_NS
from tests.support.servers import eventually

pytestmark = pytest.mark.slow

HOUR_S, YEAR_S = 3_600, 365 * 86_400


def ids(server, collection="incidents", **query):
    return {each["id"] for each in server.get(f"/v1/{collection}", limit=1_000, **query)["items"]}


def test_the_overview_tells_what_is_new_until_it_is_marked_as_seen(page, node, postgres_url):
    (unscored,) = growing_move("OLD", 3)
    down = quality_alert_at(
        START_NS, "*", "The feed is down", statistic=1, threshold=0, evidence={"end_ts": None}
    )
    store_alerts(postgres_url, unscored.model_copy(update={"score": None}), down)
    store_falls(postgres_url, fall("A", 3), fall("B", 9), fall("C", 4))
    server, listed = node("--role", "api"), page.locator("a.incident")
    server.http.post(f"/v1/alerts/{down.id}/reviews", json={"action": "acknowledge"})
    server.post([{"type": "trade", "symbol": "A", "ts": 1_700_000_000, "price": -1}])
    page.goto(server.url)
    page.reload()
    expect(listed).to_have_text(["B fell", "C fell", "A fell"])
    expect(page.locator(".tile")).to_contain_text(["3 incidents", "1 critical", "3 not yet"])
    expect(page.locator(".chart .point")).to_have_count(3)
    health = page.locator(".health")
    expect(health).to_contain_text("ongoing The feed is down")
    expect(health).to_contain_text("Rejected1 ")

    page.get_by_role("button", name="Mark as seen").click()
    expect(page.get_by_text("Nothing is new or worse")).to_be_visible()
    expect(health).to_contain_text("Rejectednothing")
    store_falls(postgres_url, fall("Backfill", 6, -YEAR_S))
    expect(listed).to_have_text(["Backfill fell"])
    page.reload()
    page.get_by_role("link", name="1 incident", exact=True).click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Incidents")
    expect(listed).to_have_text(["Backfill fell"])
    page.get_by_role("button", name="Only what is new").click()
    expect(listed).to_have_count(4)
    page.go_back()
    page.get_by_role("link", name="3 earlier incidents").click()
    expect(listed).to_have_count(3)
    page.go_back()
    page.get_by_role("link", name="1 open warning").click()
    expect(page.locator("a.alert")).to_have_text([unscored.summary])

    # A mark from another store, as an earlier demo leaves at the same address.
    page.evaluate("""localStorage.seen = '{"after": 2, "id": "other", "ts": "2024-01-01"}'""")
    page.get_by_role("link", name="Overview").click()
    expect(listed).to_have_count(4)


def test_the_queue_is_filtered_and_cleared(page, node, postgres_url):
    many = (fall(f"S{n:03}", 3, n) for n in range(120))
    store_falls(postgres_url, *many, fall("Ünï", 9, 5 * HOUR_S), fall("B", 4, 9 * HOUR_S))
    server, listed = node("--role", "api"), page.locator("a.incident")
    page.goto(f"{server.url}/#/incidents")
    expect(page.locator(".pager")).to_contain_text("1 to 100 of 122 incidents")
    page.get_by_role("button", name="Next").click()
    expect(listed).to_have_count(22)
    page.get_by_label("Search").fill("üNÏ")
    expect(listed).to_have_text(["Ünï fell"])
    page.get_by_label("Search").fill("")
    page.get_by_label("Time zone").select_option("Asia/Tokyo")
    expect(page.get_by_role("columnheader", name="Began (Asia/Tokyo)")).to_be_visible()
    began = server.get("/v1/incidents/B")["start_ts"]
    assert began == "2024-03-06T00:00:00.000000Z"
    page.get_by_label("Sort").select_option("Highest score")
    page.locator("[name=period]").select_option("Between…")
    page.get_by_label("From").fill("2024-03-06T04:30")
    expect(listed).to_have_text(["Ünï fell", "B fell"])
    link = page.url
    page.evaluate("localStorage.clear()")
    page.goto("about:blank")
    page.goto(link)
    expect(listed).to_have_text(["Ünï fell", "B fell"])
    expect(page.get_by_role("row", name="B fell")).to_contain_text("2024-03-06 09:00:00")
    expect(page.get_by_label("From")).to_have_value("2024-03-06T04:30")

    page.locator("[name=period]").select_option("Any time")
    expect(listed).to_have_count(100)
    listed.first.focus()
    for key in "ekdd":
        page.keyboard.press(key)
        if key == "e":
            expect(page.get_by_role("row", name="Ünï")).to_contain_text("escalated")
    expect(listed.first).to_have_text("S119 fell")
    expect(listed.first).to_be_focused()
    assert ids(server, "alerts", status="dismissed") == {"price_move-Ünï", "price_move-B"}
    assert server.get("/v1/incidents/B/reviews")[0]["reason"] == "Not material"
    for key in "uu":
        page.keyboard.press(key)
    expect(page.get_by_role("row", name="Ünï")).to_contain_text("escalated")
    assert ids(server, status="dismissed") == set()

    boxes = page.get_by_role("checkbox", name="Select", exact=True)
    boxes.nth(2).click()
    boxes.nth(4).click(modifiers=["Shift"])
    page.get_by_label("Assign to").fill("desk-2")
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text("Assigned 3 incidents to desk-2")
    assert ids(server, assignee="desk-2") == {"S119", "S118", "S117"}

    page.get_by_label("Search").fill("s")
    page.get_by_role("button", name="Select all 120 that match").click()
    expect(page.get_by_text("120 selected")).to_be_visible()
    store_falls(postgres_url, fall("Stocks", 20, symbols=["S000", "S001"]))
    expect(listed.first).to_have_text("Stocks fell")
    expect(boxes.first).not_to_be_checked()
    page.get_by_role("button", name="Dismiss").click()
    expect(page.locator("#notice")).to_contain_text("Dismissed 118 incidents: Not material. Left")
    expect(listed).to_have_text(["Stocks fell"])

    # An hour either side of the moment at which New York's clocks went forward.
    span = "since=2024-03-10T06:00:00.000Z&until=2024-03-10T08:00:00.000Z"
    page.goto(f"{server.url}/#/incidents?{span}&tz=America/New_York")
    expect(page.get_by_label("From")).to_have_value("2024-03-10T01:00")
    expect(page.get_by_label("To", exact=True)).to_have_value("2024-03-10T04:00")
    assert span in unquote(page.url)
    page.goto(f"{server.url}/#/incidents?tz=Mars")
    expect(page.get_by_text("“Mars”, is not one that this browser knows")).to_be_visible()


def test_an_incident_is_followed_into_a_wider_one_and_dismissed(page, node, postgres_url):
    store_falls(postgres_url, fall("S0", 3), fall("Other", 4, 50))
    server, heading = node("--role", "api"), page.get_by_role("heading", level=1)
    page.goto(f"{server.url}/#/alerts/price_move-S0?tz=America/New_York")
    page.get_by_role("link", name="S0 fell").click()
    expect(heading).to_have_text("S0 fell")
    expect(page.locator(".chart .xtick").last).to_contain_text("10:01")
    store_falls(postgres_url, fall("All", 12, symbols=[f"S{n}" for n in range(60)]))
    page.get_by_role("link", name="a wider incident").click()
    expect(page.get_by_text("30 of its 60 alerts")).to_be_visible()
    page.get_by_role("button", name="Next").click()
    expect(page).to_have_url(re.compile("page=2&tz=America"))
    expect(page.locator(".pager")).to_contain_text("26 to 50 of 60 alerts")

    page.get_by_role("link", name="Incidents").click()
    page.get_by_role("link", name="All fell").click()
    expect(heading).to_have_text("All fell")
    page.keyboard.press("d")
    expect(heading).to_have_text("Other fell")
    assert len(ids(server, "alerts", status="dismissed")) == 60
    page.get_by_role("button", name="Undo").click()
    eventually(lambda: not ids(server, "alerts", status="dismissed"))
    page.goto(f"{server.url}/#/alerts/price_move-S7")
    expect(page.get_by_role("list", name="History")).to_contain_text("with its incident")
    # The service has no prices for these symbols, as for one that was removed.
    page.errors[:] = [error for error in page.errors if "404" not in error]


def test_a_report_that_has_incidents_opens_on_them(page, tmp_path):
    falls = [fall("A", 3), fall("Both", 8, 50, ["B", "C"])]
    data = {
        "incidents": [incident.model_dump(mode="json") for incident, _ in falls],
        "alerts": [alert.model_dump(mode="json") for _, alerts in falls for alert in alerts],
    }
    report = tmp_path / "report.html"
    report.write_text(render(data | {"command": "replay", "files": [], "version": "1"}), "utf-8")
    page.goto(report.as_uri())
    page.get_by_label("Sort").select_option("Highest score")
    expect(page.locator("a.incident")).to_have_text(["Both fell", "A fell"])
    page.get_by_label("Symbols").fill("c")
    expect(page.locator("a.incident")).to_have_text(["Both fell"])
    page.locator("a.incident").click()
    expect(page.locator("a.alert")).to_have_count(2)
