"""Rules in the console, and a symbol's state and variance beside its alerts."""

import time

import pytest
from playwright.sync_api import expect

from tests.support.markets import START_NS, at, merged, shift, walk


@pytest.mark.slow
def test_a_rule_is_previewed_saved_and_changed_and_the_symbols_agree_with_their_alerts(page, serve):
    server, start_ns = serve(), at(-3_000, time.time_ns())
    market = {"every_s": 1, "feed": "quotes"}
    events = merged(
        walk(5_400, symbol="WILD", bursts=[(3_600, 4_200, 4)], **market),
        shift(
            walk(3_000, symbol="JUMPY", start_ns=start_ns, **market),
            (start_ns - START_NS) / 1e9 + 2_900,
            -2,
        ),
        walk(3_000, symbol="FLAT", seed=1, start_ns=start_ns, **market),
    )
    server.post(events)
    server.wait_for_ticks(len(events))
    main = page.locator("main")
    page.goto(f"{server.url}/#/symbols/FLAT")
    expect(main).to_contain_text("calm")
    page.goto(f"{server.url}/#/symbols/JUMPY")
    expect(page.locator(".signs a.critical")).to_be_visible()
    expect(main).not_to_contain_text("calm")
    page.goto(f"{server.url}/#/symbols/WILD")
    expect(main).to_contain_text("The shaded burst lasted 10 min")
    expect(main).not_to_contain_text("Burst 0%")

    page.goto(f"{server.url}/#/rules")
    preview, save = (page.get_by_role("button", name=name) for name in ("Preview", "Save rule"))
    page.get_by_label("Symbols").fill("JUM*")
    page.get_by_label("Kind").select_option("jump")
    preview.click()
    expect(page.get_by_role("alert")).to_have_text("Give a least score, a least size or both.")
    page.get_by_label("Least score").fill("900")
    expect(save).to_be_disabled()
    preview.click()
    expect(main).to_contain_text("1 alert would have been quieted")
    expect(page.get_by_role("link", name="JUMPY fell")).to_be_visible()
    page.get_by_label("Least size (bp)").fill("20")
    expect(save).to_be_disabled()  # that preview was of another rule
    preview.click()
    page.get_by_label("Reason").fill("Thin")
    save.click()
    expect(page.get_by_role("row", name="JUM* Jump 900 20 anonymous Thin")).to_be_visible()

    page.get_by_role("button", name="Edit").click()
    page.get_by_label("Least score").fill("")
    preview.click()
    expect(main).to_contain_text("0 alerts would have been quieted")
    save.click()
    expect(page.get_by_role("row", name="JUM* Jump – 20")).to_be_visible()  # noqa: RUF001
    page.get_by_role("button", name="Edit").click()
    page.get_by_label("Reason").fill("Liquid again")
    page.get_by_role("button", name="Delete", exact=True).click()
    expect(main).to_contain_text("There are no rules")
    history = [(each["action"], each["reason"]) for each in server.get("/v1/history")["items"]]
    assert history == [
        ("add_rule", "Thin"),
        ("replace_rule", "Thin"),
        ("delete_rule", "Liquid again"),
    ]
