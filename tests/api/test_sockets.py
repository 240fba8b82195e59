"""Many messages, and many subscribers, at once."""

import json
from contextlib import ExitStack

import polars as pl
import pytest

from aftershock.log.partitions import PUBLIC_STREAM
from tests.support.markets import as_arrow, merged, shift, trade, walk
from tests.support.servers import receive


def test_messages_sent_without_waiting_each_get_their_own_receipt(serve, redis_url, producer):
    server, messages, expected = serve("--redis", redis_url), [], []
    for number in range(1_500):
        events = [trade(number, 10.0)] * (number % 3) + [trade(number, -1.0)] * (number % 7 == 0)
        is_arrow = number % 50 == 1
        messages.append(
            as_arrow(pl.DataFrame(events).to_arrow()) if is_arrow and events else json.dumps(events)
        )
        expected.append((number % 3, [number % 3] * (number % 7 == 0)))
    messages.insert(700, "{")
    expected.insert(700, (0, [0]))
    with server.socket("/v1/ingest", max_queue=None) as ingest:
        for message in messages:
            ingest.send(message)
        receipts = [receive(ingest) for _ in messages]
    assert [
        (r["accepted"], [each["index"] for each in r["rejected"]]) for r in receipts
    ] == expected
    producer.xadd(PUBLIC_STREAM, {"batch": messages[1]})
    server.wait_for_ticks(1_501)


@pytest.mark.slow
def test_live_subscribers_keep_their_own_filters(serve):
    server = serve()
    queries = {
        "": lambda alert: True,
        "symbol=A": lambda alert: alert["symbol"] == "A",
        "symbol=B&kind=jump": lambda alert: (alert["symbol"], alert["kind"]) == ("B", "jump"),
        "muted=true": lambda alert: alert["symbol"] == "B",
    }
    server.http.post("/v1/mutes", json={"symbol": "B", "duration_s": 600}).raise_for_status()
    events = merged(*(shift(shift(walk(symbol=s), 200, 0.6), 400, 0.6) for s in "AB"))
    with ExitStack() as stack:
        sockets = [
            (stack.enter_context(server.socket(f"/v1/alerts/stream?{query}")), matches, {})
            for query, matches in [*queries.items()] * 3
        ]
        for start in range(0, len(events), 1_200):
            server.post(events[start : start + 1_200])
            server.wait_for_ticks(start + 1_200)
            stored = server.alerts()
            for socket, matches, heard in sockets:
                wanted = {alert["id"]: alert for alert in stored if matches(alert)}
                while heard != wanted:
                    alert = receive(socket)
                    assert matches(alert)
                    assert alert["seq"] > max((each["seq"] for each in heard.values()), default=0)
                    heard[alert["id"]] = alert
    assert sorted(alert["kind"] for alert in stored) == ["jump"] * 4 + ["price_move"] * 2
