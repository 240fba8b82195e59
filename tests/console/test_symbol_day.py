"""A symbol's day can be read without the manual, and says when it is out of date."""

import json
import re
import signal

import pytest
from playwright.sync_api import expect

from tests.support.charts import line
from tests.support.markets import merged, shift, trade, walk
from tests.support.servers import eventually, free_port

pytestmark = pytest.mark.slow


def forget_errors(page, words):
    """The browser logs each failed request, though the page expects these."""
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if not re.search(words, error)]


def test_it_has_no_json_and_no_figures_that_seem_to_disagree(page, serve):
    events = merged(walk(4_000, every_s=1, bursts=[(3_000, 3_300, 5)]), [trade(100.5, 150.0)])
    for count in range(32):
        events = shift(events, 2_000 + 2 * count, 0.5 if count % 2 else -0.5)
    server = serve()
    server.post(events)
    server.wait_for_ticks(len(events))
    page.goto(f"{server.url}/#/symbols/XYZ")
    expect(page.get_by_text("1 tick traded far outside the quotes")).to_be_visible()
    expect(page.get_by_text(re.compile(r"leave out a cluster, .* 3\d jumps"))).to_be_visible()
    text = page.locator("main").inner_text()
    assert not re.search(r'[{}"_]|null|NaN|undefined|threshold|\b0(\.0)? jumps', text)
    variance = page.locator(".card", has=page.get_by_role("heading", name="Variance"))
    expect(variance).to_contain_text("shaded burst")
    assert variance.inner_text().count("of the variance") == 1


def test_it_opens_for_a_removed_symbol(page, serve):
    server, events = serve(), shift(walk(), 400, -2)
    server.post(events)
    server.wait_for_ticks(len(events))
    eventually(lambda: len(server.get("/v1/prices/XYZ")["items"]) >= 10)
    assert server.http.delete("/v1/symbols/XYZ").status_code == 200
    page.goto(f"{server.url}/#/symbols/XYZ")
    expect(page.get_by_text("This symbol has been removed")).to_be_visible()
    expect(page.get_by_role("link", name="XYZ fell").first).to_be_visible()
    assert len(line(page.locator(".chart"), "Price")) == 1
    page.goto(f"{server.url}/#/symbols/NONE")
    expect(page.get_by_text("Nothing is known of the symbol “NONE”")).to_be_visible()
    forget_errors(page, "404")


def test_it_says_when_the_service_is_down_or_refuses_the_token(page, serve):
    def tokens(secret):
        return {"AFTERSHOCK_TOKENS": json.dumps({"desk": {"secret": secret, "scopes": ["read"]}})}

    server, secret = serve("--port", free_port()), "desk-secret-0123456789"
    server.post(events := walk())
    server.wait_for_ticks(len(events))
    server.variables = tokens(secret)
    server.restart(signal.SIGTERM)
    page.goto(server.url.replace("//", f"//anyone:{secret}@") + "/#/symbols/XYZ")
    line(page.locator(".chart"), "Price")
    banner = page.locator("main").get_by_role("alert")
    expect(banner).to_be_hidden()
    server.stop(signal.SIGKILL)
    expect(banner).to_contain_text("The service cannot be reached")
    server.start()
    expect(banner).to_be_hidden()

    server.variables = tokens("another-secret-0123456789")
    server.restart(signal.SIGKILL)
    expect(banner).to_contain_text("The service refused your token")
    forget_errors(page, "401|net::ERR_")
