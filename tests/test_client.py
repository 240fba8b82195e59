import asyncio
import inspect
import json
import signal
import threading
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from aftershock import AsyncClient, Client, ServiceError
from tests.support.markets import at, jumps, shift, trade, walk
from tests.support.servers import eventually, free_port

SECRET = "client-secret-0123456789"


@pytest.mark.slow
def test_it_publishes_and_follows_through_a_crash(serve):
    tokens = json.dumps({"me": {"secret": SECRET, "scopes": ["ingest", "read"]}})
    server, events = serve("--port", free_port(), AFTERSHOCK_TOKENS=tokens), walk(1_500)
    events = shift(shift(events, 400, 0.6), 1_400, 0.6)
    with Client(server.url, token=SECRET) as client:
        receipt = client.publish(iter([*events[:10_500], trade(0, -1)]))
        assert (receipt.accepted, [each.index for each in receipt.rejected]) == (10_500, [10_500])
        alerts = client.alerts(kind="jump", symbol=["XYZ"])
        while next(alerts).revision == 0:
            pass
        server.stop(signal.SIGKILL)
        (restart := threading.Timer(0.3, server.start)).start()
        assert client.publish(events[10_500:]).accepted == 1_500
        restart.join()
        assert next(alerts).ts == "2024-03-05T15:23:20.000000Z"
        alerts.close()
        times = datetime.now(UTC), pd.Timestamp.now("Asia/Tokyo"), np.datetime64(at(0), "ns")
        assert client.publish(trade(0, np.float32(1), "T", ts=ts) for ts in times).accepted == 3
        with pytest.raises(ServiceError, match=r"422.*kind"):
            next(client.alerts(kind="leap"))
    with Client(server.url) as client, pytest.raises(ServiceError, match="401"):
        client.publish(trade(0, 1))


def test_it_gives_up_on_a_service_that_is_not_there():
    client = Client(f"ws://127.0.0.1:{free_port()}/v1/ingest", patience_s=0.2)
    with client, pytest.raises(ServiceError, match="cannot reach"):
        client.publish(trade(0, 1))


@pytest.mark.parametrize("library", [pl, pd])
@pytest.mark.slow
def test_a_frame_goes_as_arrow_in_numbered_parts(library, serve, monkeypatch):
    monkeypatch.setattr("aftershock.client.messages._ROWS_PER_MESSAGE", 1_000)
    server, events = serve(), shift(walk(), 400, 0.6)
    events[2_501] |= {"price": -1.0}
    frame = library.DataFrame(events)
    if library is pd:
        frame = frame.assign(conditions=np.nan, note=[1, "a"] * 2_400).set_index("ts")
    with Client(server.url) as client:
        receipt = client.publish(frame)
        with pytest.raises(ServiceError, match="no column symbol"):
            client.publish(library.DataFrame({"type": ["trade"]}))
    assert (receipt.accepted, [each.index for each in receipt.rejected]) == (4_799, [2_501])
    server.wait_for_ticks(4_799)
    stored = server.alerts(kind="jump")
    assert [alert["id"] for alert in stored] == [alert.id for alert in jumps(events)] != []


@pytest.mark.filterwarnings("ignore:the ticks of alert")
def test_it_finds_reviews_and_exports(serve, monkeypatch):
    monkeypatch.setattr("aftershock.client.protocol._ITEMS_PER_PAGE", 1)
    server, minute = serve(), datetime(2024, 3, 5, 15, 6, tzinfo=UTC)
    with Client(server.url) as client:
        client.publish(shift(walk(), 400, 0.6))
        server.wait_for_ticks(4_800)
        eventually(lambda: [len(each.alert_ids) for each in client.find_incidents()] == [2])
        (incident,) = client.find_incidents(since=minute.date(), min_severity="warning")
        found = client.find_alerts(since=minute, until="2024-03-05T15:07:00Z", incident=incident)
        assert [each.model_dump(mode="json") for each in found] == server.alerts()
        assert client.find_alerts(until=minute) == client.find_alerts(symbol=["A", "B"]) == []
        jump = client.alert(client.find_alerts(kind="jump")[0].id)
        eventually(lambda: len(client.ticks(jump)) >= 960)
        assert client.ticks(jump.id)["ts"].dtype == pl.Datetime("ns", "UTC")
        client.review(incident, "assign", assignee="Ana", by="Bo")
        assert client.incident(incident.id).assignee == "Ana"
        client.review(incident, "assign")
        client.review(jump, "dismiss", reason="a test")
        assert [each.action for each in client.reviews(jump)] == ["assign", "assign", "dismiss"]
        assert pl.read_csv(client.export(status="dismissed"))["reason"].to_list() == ["a test"]
        assert json.loads(client.export(incidents=True, format="jsonl"))["id"] == incident.id
        with pytest.raises(ServiceError, match="dismiss needs a reason"):
            client.review(jump, "dismiss")
        with pytest.raises(ServiceError, match="404"):
            client.alert("no such")
        with pytest.raises(TypeError, match="'sinse' is not one of"):
            client.find_alerts(sinse=minute)
        with pytest.raises(ValueError, match="symbol is empty"):
            client.export(symbol=[])
        with pytest.raises(TypeError, match="not as text or a path"):
            client.publish("ticks.csv")
        assert client.publish(pl.LazyFrame([trade(700, 60)])).accepted == 1


@pytest.mark.slow
def test_the_async_twin_follows_through_a_crash(serve):
    server, events = serve("--port", free_port()), walk(1_500)
    events = shift(shift(events, 400, 0.6), 1_400, 0.6)

    async def use():
        async with AsyncClient(server.url) as client:
            await asyncio.gather(*(client.publish(events[n : n + 2_000]) for n in (0, 2_000)))
            alerts = client.alerts(kind="jump")
            first = await anext(alerts)
            server.stop(signal.SIGKILL)
            receipt, _ = await asyncio.gather(
                client.publish(events[4_000:]), asyncio.to_thread(server.start)
            )
            while (second := await anext(alerts)).id == first.id:
                pass
            await alerts.aclose()
            assert (receipt.accepted, second.ts) == (8_000, "2024-03-05T15:23:20.000000Z")
            await client.review(second, "acknowledge")
            assert [a.id for a in await client.find_alerts(status="acknowledged")] == [second.id]

    asyncio.run(use())


def test_the_twins_have_the_same_methods():
    blocking, twin = (
        {name: inspect.signature(getattr(c, name)).parameters for name in dir(c) if name[0] != "_"}
        for c in (Client, AsyncClient)
    )
    assert blocking == twin


def test_a_review_that_may_have_arrived_is_not_sent_again(receiver):
    (alert,) = jumps(shift(walk(), 400, 0.6))
    receiver.script[f"/v1/alerts/{alert.id}/reviews"] = [503, 504]
    with Client(receiver.url) as client, pytest.raises(ServiceError, match="may have done it"):
        client.review(alert, "note", note="once")
    assert len(receiver.requests) == 2
