"""Adjustments and news of the whole market, all the way from a producer to the alerts."""

import json

import pytest

from tests.support.adjustments import adjustment
from tests.support.commands import aftershock, json_lines
from tests.support.markets import PRICES, at, merged, news, shift, walk
from tests.support.servers import eventually

NEXT_DAY_S = 86_400


def split_overnight(symbol):
    after = [
        event | {name: round(event[name] / 2, 2) for name in PRICES if name in event}
        for event in walk(100, symbol=symbol, start_ns=at(NEXT_DAY_S))
    ]
    return shift(walk(symbol=symbol), 400, 0.6) + after


@pytest.mark.slow
def test_a_split_is_no_gap_and_every_symbol_has_the_markets_news(node, tmp_path):
    symbols = ["OTHER", "XYZ"]  # which are on different streams
    ticks = merged(*map(split_overnight, symbols))
    events = [adjustment(NEXT_DAY_S, 0.5), *merged(ticks, [news(390, "*", headline="Payrolls")])]
    (file := tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    server = node("--streams", 2)
    assert server.post(events)["rejected"] == []
    server.wait_for_ticks(len(ticks))
    assert [each["symbol"] for each in server.get("/v1/symbols")["items"]] == symbols
    eventually(lambda: server.alerts(kind="gap"))
    for alerts in (server.alerts(), json_lines(aftershock("replay", file, "--json"))):
        assert [each["symbol"] for each in alerts if each["kind"] == "gap"] == ["OTHER"]
        headlines = {
            each["symbol"]: [story["headline"] for story in each["evidence"]["news"]]
            for each in alerts
            if each["kind"] == "jump"
        }
        assert headlines == {symbol: ["Payrolls"] for symbol in symbols}
