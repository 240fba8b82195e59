"""The console, in headless Chromium."""

import json
import signal
import tarfile

import pytest
from playwright.sync_api import expect

from tests.support.markets import merged, news, shift, walk
from tests.support.programs import ROOT
from tests.support.servers import eventually, free_port

pytestmark = pytest.mark.slow

FIRST_RELEASE = ROOT / "tests/store/released/schema1-state1-journal1.tar.xz"
MARKUP = "<img src=x onerror=alert(1)></script><b>#?%/"


def legend(page):
    return page.locator(".chart .legend").first


def test_a_live_alert_is_opened_and_dismissed_for_good(page, start, tmp_path):
    demo = start("demo", "--port", free_port(), "--data-dir", tmp_path)
    page.goto(demo.url)
    expect(page.get_by_role("status")).to_have_text("live")
    expect(page.get_by_role("row", name="LEAD").filter(has_text="calm")).to_be_visible()
    page.get_by_label("Your name").fill("desk-1")
    page.get_by_role("link", name="Alerts").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Alerts")
    page.get_by_role("link", name="ORE/USD rose").filter(has_text="at once").click()
    expect(legend(page)).to_contain_text("Bid to askPriceThreshold eventsJump")
    link = page.url
    page.get_by_role("button", name="Dismiss").click()
    expect(page.get_by_role("alert")).to_have_text("A dismissal needs a reason.")
    page.get_by_label("Note").fill(MARKUP)
    page.get_by_label("Reason").fill("Bad data")
    page.keyboard.press("Enter")
    history = page.get_by_role("list", name="History")
    expect(history).to_contain_text(f"desk-1 dismissed it: Bad data{MARKUP}")

    for kind in ("burst", "self_excitation", "jump_break", "cross_excitation"):
        (alert, *_) = eventually(lambda kind=kind: demo.alerts(kind=kind))
        page.goto(f"{demo.url}/#/alerts/{alert['id']}")
        expect(page.get_by_role("heading", level=1)).to_contain_text(alert["symbol"])
        expect(page.locator(".chart .scatterlayer .js-line").first).to_be_attached()
    page.goto(f"{demo.url}/#/symbols/DUNE")
    expect(legend(page)).to_contain_text("Jump intensity")
    expect(page.locator(".key", has_text="Continuous")).to_be_visible()
    page.get_by_role("link", name="Contagion").click()
    expect(page.get_by_role("row", name="LEAD TAIL")).to_be_visible()

    page.goto("about:blank")
    demo.restart(signal.SIGKILL)
    page.goto(link)
    expect(page.locator(".badge.dismissed").first).to_be_visible()
    expect(history).to_contain_text(MARKUP)


def test_it_catches_up_by_itself_and_works_by_keyboard(page, serve):
    server = serve("--port", free_port())
    page.goto(f"{server.url}/#/alerts")
    expect(page.get_by_text("No alerts to review")).to_be_visible()
    expect(page.get_by_text("No ticks yet")).to_be_visible()
    server.post(shift(walk(symbol="A"), 400, 0.6))
    expect(page.locator("a.alert")).to_have_count(2)  # a price move and a jump
    expect(page.get_by_text("stale")).to_be_visible()
    assert page.errors == []
    server.stop(signal.SIGKILL)
    expect(page.get_by_role("status")).to_have_text("reconnecting")
    server.start()
    server.post(merged(shift(walk(symbol=MARKUP), 500, 0.6), [news(490, MARKUP, headline=MARKUP)]))
    expect(page.locator("a.alert")).to_have_count(4)
    expect(page.get_by_role("status")).to_have_text("live")
    page.wait_for_timeout(1_500)
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]

    page.keyboard.press("/")
    page.keyboard.type("a ROSE")
    expect(page.locator("a.alert")).to_have_count(2)
    page.get_by_label("Search").clear()
    expect(page.locator("a.alert")).to_have_count(4)
    for key in ("Escape", "j", "j", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_contain_text("A rose")
    page.get_by_label("Note").fill("A draft")
    page.get_by_label("Owner").fill("desk-2")
    page.get_by_role("button", name="Assign", exact=True).press("Enter")
    page.get_by_role("button", name="Unassign").press("Enter")
    expect(page.get_by_role("list", name="History")).to_contain_text("removed its owner")
    page.go_back()
    expect(page.get_by_role("link", name="A rose").first).to_be_focused()
    for key in ("k", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_contain_text(f"{MARKUP} rose")
    expect(legend(page)).to_contain_text("News")
    page.get_by_role("link", name="'s day").press("Enter")
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(legend(page)).to_contain_text("Jump")
    light = page.locator("body").evaluate("body => getComputedStyle(body).backgroundColor")
    page.get_by_role("button", name="Dark theme").press("Enter")
    expect(page.locator("body")).not_to_have_css("background-color", light)

    page.get_by_role("link", name="Mutes").press("Enter")
    page.get_by_label("Symbol").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    page.get_by_role("button", name="Unmute").press("Enter")
    expect(page.get_by_text("Nothing is muted")).to_be_visible()
    page.get_by_role("link", name="Alerts").press("Enter")
    expect(page.get_by_role("status")).to_have_text("live")
    server.http.post(
        f"/v1/alerts/{server.alerts()[0]['id']}/reviews", json={"action": "dismiss", "reason": "x"}
    )
    expect(page.locator("a.alert")).to_have_count(3)
    assert page.locator("img, b").count() == 0


def test_a_revision_leaves_the_focus_where_it_was(page, serve):
    server = serve()
    server.post(shift(walk(symbol="A"), 400, 0.6))
    (alert,) = eventually(lambda: server.alerts(kind="jump"))
    page.goto(f"{server.url}/#/alerts/{alert['id']}")
    link = page.get_by_role("link", name="A's day")
    link.focus()
    server.post(news(410, "A", headline="Results"))
    expect(page.get_by_role("heading", level=1)).to_contain_text("Results")
    assert link.evaluate("link => link === document.activeElement")


def test_the_first_releases_alerts_have_pages(page, serve, tmp_path):
    with tarfile.open(FIRST_RELEASE) as archive:
        archive.extractall(tmp_path / "data", filter="data")
    (tmp_path / "data" / "journal.db").unlink()
    server = serve(AFTERSHOCK_SILENT_S="0.1")
    eventually(lambda: len(server.quality_alerts()) == 2)  # the silence, and the lost journal
    for alert in {each["kind"]: each for each in server.alerts()}.values():
        page.goto(f"{server.url}/#/alerts/{alert['id']}")
        expect(page.get_by_role("heading", level=1)).to_have_text(alert["summary"])
        page.wait_for_timeout(200)  # for the chart, and any error in drawing it
    page.goto(f"{server.url}/#/symbols/AAA?day=2024-03-05")
    expect(page.get_by_role("link", name="AAA moved unevenly on 2024-03-05")).to_be_visible()


def test_a_token_opens_it(page, serve):
    secret = "desk-secret-0123456789"
    server = serve(AFTERSHOCK_TOKENS=json.dumps({"desk": {"secret": secret, "scopes": ["read"]}}))
    page.goto(server.url.replace("//", f"//anyone:{secret}@"))
    expect(page.get_by_role("status")).to_have_text("live")
    expect(page.locator("#session")).to_have_text("desk")
    page.get_by_label("Time zone").select_option("Europe/Paris")
    expect(page.get_by_label("Day (Europe/Paris)")).to_be_visible()
