"""Scores and lifts in the console, and the pages of the kinds that are raised for their size."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.alerts import growing_move, path, scored, store_alerts, when

NIGHT_S = 63_000
(CRASH,) = growing_move(
    "CRASH", 22.7, ends=True, path=path((30, 100), (90, 100), (110, 91), (200, 99)), retraced=0.89
)
GAP = scored(
    "gap",
    "HALT",
    14,
    path=[*path((40 - NIGHT_S, 100.5), (100 - NIGHT_S, 100)), *path((100, 70), (130, 71))],
    **{"direction": "down", "size_bp": 3_000, "ordinary_bp": 250, "looks_like": "3-for-2 split"},
    **{"start_ts": when(100 - NIGHT_S), "silence_s": NIGHT_S, "adjustment_ratio": None},
    **{"price_before": 100, "price_after": 70, "ordinary_days": 0},
)
SURGE = scored(
    "volume_surge",
    "PUMP",
    9,
    path=path((40, 10), (100, 10), (160, 11)),
    **{"start_ts": when(100), "end_ts": None, "change_bp": 1_000},
    **{"volume": 90_000, "ordinary_volume": 10_000, "has_news_source": True},
)
PRINT = scored(
    "off_market_trade",
    "ODD",
    3,
    path=path((40, 50), (130, 50.2)),
    **{"price": 55, "size": 200, "market_price": 50, "direction": "up", "size_bp": 1_000},
    **{"ordinary_bp": 317, "trades": 2, "rule": "outside_quotes", "has_news_source": False},
)
SHOWN = [
    (CRASH, "StartExtremeMove", ["down 9.0%", "gave back 89%", "the minute before1.8× usual"]),
    (GAP, "BeforeAfterNo prices", ["down 30.0%", "3-for-2 split", "18 h", "an estimate"]),
    (SURGE, "Volume surge", ["90,000 traded", "+10.0%", "largest10,000", "no news"]),
    (PRINT, "Off-market trade", ["200 at 55", "10.0% above", "for lack of a news source"]),
]


@pytest.mark.slow
def test_the_queue_leaves_out_info_until_it_is_lifted_or_asked_for(page, node, postgres_url):
    first, lift = growing_move("A", 1.2, 3.4)
    store_alerts(postgres_url, first, *growing_move("B", 1.1), PRINT)
    server, rows = node("--role", "api"), page.locator(".alerts tbody tr")
    page.goto(f"{server.url}/#/alerts")
    expect(page.get_by_role("status")).to_have_text("live")
    expect(rows).to_contain_text(["ODD"])
    expect(rows).to_have_count(1)
    store_alerts(postgres_url, lift)
    expect(rows).to_contain_text(["3.4warning", "3.0warning"])
    page.get_by_role("button", name="Show info alerts").click()
    expect(rows).to_have_count(3)
    page.reload()
    expect(rows).to_have_count(3)
    expect(page.get_by_role("button", name="Show info alerts")).to_be_hidden()

    store_alerts(postgres_url, CRASH, GAP, SURGE)
    main = page.locator("main")
    for alert, legend, facts in SHOWN:
        page.goto(f"{server.url}/#/alerts/{alert.id}")
        expect(page.locator(".chart .legend")).to_contain_text(legend)
        score = f"Score {alert.score:.1f}, against 2.5 for a warning and 5 for critical"
        for words in (score, "No statistical test", *facts):
            expect(main).to_contain_text(words)
        if not alert.evidence.get("has_news_source"):
            expect(main).not_to_contain_text("no news")
        expect(main).not_to_contain_text(re.compile("undefined|NaN|null"))
