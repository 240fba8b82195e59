"""What a running service answers and counts for adjustments and news of the whole market."""

import json

import polars as pl
import pytest

from aftershock import Client
from tests.support.adjustments import adjustment
from tests.support.commands import aftershock
from tests.support.markets import news, walk
from tests.support.servers import eventually


@pytest.mark.slow
def test_each_way_in_counts_once_across_streams(node, redis_url, tmp_path):
    server, events = node("--streams", 3), [news(0, "*", headline="Payrolls"), adjustment(0, 0.5)]
    (file := tmp_path / "events.jsonl").write_text(json.dumps(events))
    numbered = {"producer_id": "desk", "batch_number": 0, "events": events}
    assert server.send([numbered] * 2) == [{"accepted": 2, "rejected": []}] * 2
    with Client(server.url) as client:
        assert [client.publish(each).accepted for each in (events, pl.DataFrame(events))] == [2, 2]
    for target in (server.url, redis_url):
        assert aftershock("send", file, "--to", target).stderr.strip() == "sent 2 events"

    def counted(kind):
        return server.metric("aftershock_events_total", type=kind)[0]

    eventually(lambda: counted("adjustment") >= 5)
    # Once a tick has come through each stream, so has every copy of the news.
    server.post([walk(1, symbol=f"S{n}")[1] for n in range(12)])
    eventually(lambda: counted("trade") == 12)
    assert (counted("news"), counted("adjustment")) == (5, 5)
    assert server.metric("aftershock_repeated_events_total") == [2]


def test_an_adjustment_is_never_too_old(serve):
    server, ticks = serve(), walk(100)
    server.post(ticks)
    server.wait_for_ticks(len(ticks))
    old = adjustment(-9e5, 0.5)
    (rejected,) = server.post([old, ticks[0] | {"ts": old["ts"]}])["rejected"]
    assert (rejected["index"], rejected["reason"][:7]) == (1, "too_old")
