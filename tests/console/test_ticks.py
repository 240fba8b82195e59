"""The chart of the ticks behind an alert."""

import pytest
from playwright.sync_api import expect

from tests.support.markets import merged, shift, trade, walk
from tests.support.servers import eventually

SHOW = """async (id) => {
  const { tickChart } = await import(document.querySelector("script[type=module]").src
    .replace("app.js", "ticks.js"));
  document.body.replaceChildren(tickChart(id));
}"""
DRAWN = """() => Object.fromEntries(
  (document.querySelector(".ticks .chart").data ?? []).map((trace) => [trace.name, trace.x.length])
)"""


@pytest.mark.slow
def test_it_fills_in_zooms_to_single_ticks_and_downloads(serve, page):
    events = merged(shift(walk(), 400, -1.5), [trade(400.1, 99.0, size=3, conditions="I")])
    server = serve(AFTERSHOCK_TICKS_PER_ALERT="800")
    server.post(events[:3_300])
    (jump,) = eventually(lambda: server.alerts(kind="jump"))
    page.goto(server.url)
    page.evaluate(SHOW, jump["id"])
    expect(page.get_by_role("status")).to_contain_text("still being gathered")
    server.post(events[3_300:])
    expect(page.get_by_role("status")).to_contain_text("trades. There were too many")
    eventually(lambda: page.evaluate(DRAWN).get("Bid", 0) > 390)

    box = page.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.45 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.55 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    eventually(lambda: 35 < page.evaluate(DRAWN)["Trades"] < 45)
    page.get_by_role("button", name="±0.5 s").click()
    eventually(lambda: page.evaluate(DRAWN)["Trades"] <= 5)
    assert page.evaluate(DRAWN).keys() >= {"Ask", "Trades that set no price", "Volume per 10 ms"}

    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    assert download.value.path().read_text().startswith("type,symbol,ts,price,size,bid,ask")
