"""An analyst's morning, from the night's ticks to the day's report."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.markets import at, shift, walk
from tests.support.servers import eventually

QUOTES_DRAWN = """() =>
  document.querySelector(".ticks .chart").data?.find((trace) => trace.name === "Bid").x.length"""


def night():
    """A jump in each of 101 symbols, five minutes apart. The one in S050 is by far the largest."""
    events = []
    for number in range(101):
        start_s = 300 * number
        ticks = walk(480, symbol=f"S{number:03}", feed="quotes", every_s=1, start_ns=at(start_s))
        events += shift(ticks, start_s + 400, -5 if number == 50 else 0.6)
    return sorted(events, key=lambda event: event["ts"])


@pytest.mark.slow
def test_the_morning(page, serve, receiver):
    desk = {"url": f"{receiver.url}/desk", "reviews": "only"}
    server = serve(AFTERSHOCK_OUTPUTS=json.dumps({"desk": desk}))
    server.post(night())
    page.goto(server.url)
    page.get_by_label("Your name").fill("al")
    expect(page.locator(".tile").first).to_have_text("101 incidents")

    page.locator("a.incident").first.click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("S050 fell")
    eventually(lambda: (page.evaluate(QUOTES_DRAWN) or 0) >= 120)
    page.get_by_role("button", name="±5 s").click()
    eventually(lambda: 10 <= page.evaluate(QUOTES_DRAWN) <= 13)

    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_role("list", name="History")).to_contain_text("al acknowledged it")
    page.get_by_label("Owner").fill("bo")
    page.get_by_role("button", name="Assign", exact=True).click()
    ((_, body),) = eventually(lambda: receiver.taken("/desk"))
    assert "al assigned an incident to bo" in json.loads(body)["data"]["summary"]

    page.get_by_role("link", name="Overview").click()
    page.get_by_role("link", name="100 not yet reviewed").click()
    page.get_by_role("button", name="Select all 100 that match").click()
    page.get_by_label("Reason for dismissing").select_option("Explained by news")
    page.get_by_role("button", name="Dismiss").click()
    expect(page.get_by_text("No incident matches")).to_be_visible()
    waiting = server.alerts(min_severity="warning", status=["open", "acknowledged"])
    assert {(alert["symbol"], alert["assignee"]) for alert in waiting} == {("S050", "bo")}
    page.get_by_label("Status").select_option("dismissed")
    expect(page.locator("a.incident")).to_have_count(100)
    with page.expect_download() as export:
        page.get_by_role("link", name="JSON Lines").click()
    assert len(export.value.path().read_text().splitlines()) == 100

    page.get_by_role("link", name="Rules").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Rules")  # the queue has Symbols too
    page.get_by_label("Symbols").fill("S*")
    page.get_by_label("Kind").select_option("jump")
    page.get_by_label("Least size (bp)").fill("200")
    page.get_by_label("Look back to").fill("2024-03-01")
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_text("100 alerts would have been quieted")).to_be_visible()
    page.get_by_role("button", name="Save rule").click()
    expect(page.get_by_role("row", name="S* Jump")).to_be_visible()

    page.get_by_role("link", name="Overview").click()
    page.get_by_label("Day (UTC)").fill("2024-03-05")
    with page.expect_download() as report:
        page.get_by_role("button", name="Download report").click()
    assert report.value.suggested_filename == "aftershock-2024-03-05.html"
    text = report.value.path().read_text()
    assert "S050 fell" in text
    assert "Explained by news" in text
