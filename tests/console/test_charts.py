"""Every chart keeps highs and lows, and breaks at gaps."""

import signal
import sqlite3
from contextlib import closing

import polars as pl
import pytest
from playwright.sync_api import expect

from aftershock.model.times import format_time
from tests.support.charts import axis_range, line, values
from tests.support.commands import aftershock
from tests.support.markets import at, shift, walk, without
from tests.support.servers import eventually

pytestmark = pytest.mark.slow

CALM = walk(2_400, feed="quotes", every_s=0.5)
HALTED = shift(without(CALM, 1_230, 1_830), 1_500, -3)
# It is over within one minute, so that no minute's first price shows it.
EVENTS = shift(shift(HALTED, 915, -6.7), 935, 6.7)


def filled(server, events=EVENTS):
    server.post(events)
    last_minute = {"since": format_time(events[-1]["ts"] - 60 * 10**9)}
    eventually(lambda: server.get("/v1/prices/XYZ", **last_minute)["items"])
    return server


def assert_breaks_at_the_halt(runs):
    before, after = runs
    assert "15:20:00" <= before[-1][0][11:19] <= "15:20:30"
    assert "15:30:30" <= after[0][0][11:19] <= "15:30:35"


def assert_shows_the_day(page):
    runs = line(page.locator(".chart").first, "Price")
    assert_breaks_at_the_halt(runs)
    assert min(values(runs)) == pytest.approx(min(e["bid"] for e in EVENTS), abs=0.03)
    assert max(values(runs)) == pytest.approx(max(e["ask"] for e in EVENTS), abs=0.03)


def test_a_symbols_day_and_an_incidents_timeline(page, serve):
    server = filled(serve())
    page.goto(f"{server.url}/#/symbols/XYZ")
    assert_shows_the_day(page)

    (incident,) = eventually(lambda: server.get("/v1/incidents", kind="gap")["items"])
    assert "6.7%" in incident["summary"]
    page.goto(f"{server.url}/#/incidents/{incident['id']}")
    runs = line(page.get_by_role("img", name="The incident's prices"), "XYZ")
    assert_breaks_at_the_halt(runs)
    assert min(values(runs)) == pytest.approx(-0.067, abs=0.001)

    (gap,) = server.alerts(kind="gap")
    page.goto(f"{server.url}/#/alerts/{gap['id']}")
    assert_breaks_at_the_halt(line(page.get_by_role("img", name="XYZ around the alert"), "Price"))


def test_a_low_at_the_very_start_of_a_minute_is_drawn(page, serve):
    events = shift(shift(CALM[:2_400], 900, -6.7), 901, 6.7)
    for index in (1_800, 1_801):
        events[index] |= {"bid": 93.29, "ask": 93.31}
    page.goto(f"{filled(serve(), events).url}/#/symbols/XYZ")
    assert min(values(line(page.locator(".chart"), "Price"))) < 93.4


def test_a_report(page, tmp_path):
    pl.DataFrame(EVENTS).write_parquet(ticks := tmp_path / "ticks.parquet")
    report = tmp_path / "out.html"
    for command, view in ((["replay"], "#/symbols/XYZ"), (["analyze", "jumps"], "")):
        assert aftershock(*command, ticks, "--report", report).returncode == 0
        page.goto("about:blank")
        page.goto(report.as_uri() + view)
        if not view:
            page.get_by_role("link", name="XYZ", exact=True).click()
            expect(page.get_by_role("heading", level=1)).to_have_text("XYZ")
        assert_shows_the_day(page)


def test_minutes_from_an_earlier_release_still_draw_and_break(page, serve, tmp_path):
    server = filled(serve())
    server.stop(signal.SIGTERM)
    with closing(sqlite3.connect(tmp_path / "data" / "store.db")) as db, db:
        for name in ("low", "high", "before_gap"):
            db.execute(f"UPDATE prices SET {name} = NULL, {name}_ns = NULL")
    server.start()
    page.goto(f"{server.url}/#/symbols/XYZ")
    assert_breaks_at_the_halt(line(page.locator(".chart"), "Price"))


def test_an_open_alerts_ticks_follow_it_after_they_were_complete(page, serve):
    events, server = shift(shift(CALM, 400, -2), 540, -6), serve()
    server.post([event for event in events if event["ts"] < at(530)])
    (move,) = eventually(lambda: server.alerts(kind="price_move"))
    route = f"/v1/alerts/{move['id']}/ticks"
    eventually(lambda: server.get(route, format="json")["state"] == "complete")
    page.goto(f"{server.url}/#/alerts/{move['id']}")
    chart = page.locator(".ticks .chart")
    assert min(values(line(chart, "Bid"))) > 97
    server.post([event for event in events if at(530) <= event["ts"] < at(700)])
    eventually(lambda: min(values(line(chart, "Bid"))) < 93)


def test_the_first_drag_on_the_ticks_rescales_prices_and_all_undoes_it(page, serve):
    server = filled(serve(), shift(CALM[:1_200], 400, -5))
    (jump,) = server.alerts(kind="jump")
    route = f"/v1/alerts/{jump['id']}/ticks"
    eventually(lambda: server.get(route, format="json")["state"] == "complete")
    page.goto(f"{server.url}/#/alerts/{jump['id']}")
    chart = page.locator(".ticks .chart")
    line(chart, "Bid")
    whole = axis_range(chart, "xaxis"), axis_range(chart, "yaxis")
    chart.scroll_into_view_if_needed()
    box = chart.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + 0.1 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    eventually(lambda: axis_range(chart, "yaxis")[0] > 99)
    page.get_by_role("button", name="All", exact=True).click()
    eventually(lambda: (axis_range(chart, "xaxis"), axis_range(chart, "yaxis")) == whole)
