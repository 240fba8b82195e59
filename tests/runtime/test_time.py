"""Time in a running service: idle time, old ticks, and symbols that set no price or have died."""

import signal
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from aftershock.engine.kernel.calendars import known_until
from aftershock.model.times import DAY, SECOND, parse_time
from aftershock.runtime.quality.calendar_watch import CalendarWatch
from aftershock.settings import Settings
from tests.support.markets import START_NS, at, in_pieces, moved, shift, trade, walk
from tests.support.record import assert_whole_record, comparable, unbroken_record
from tests.support.servers import eventually

FALL = shift(walk(100.3, feed="quotes", every_s=0.1), 100, -10)


def ending_now(events):
    later_ns = time.time_ns() - events[-1]["ts"]
    return [event | {"ts": event["ts"] + later_ns} for event in events]


def state(server, symbol="XYZ"):
    return server.http.get(f"/v1/symbols/{symbol}").json()


@pytest.mark.slow
def test_a_fall_in_the_last_quotes_gets_its_verdict_and_the_log_gives_it_again(serve, tmp_path):
    server = serve()
    paused = [event | {"symbol": "PAUSED"} for event in FALL]
    server.post(paused)
    server.post(ending_now(FALL))
    (alert,) = eventually(lambda: server.alerts(kind="jump"))
    assert (alert["symbol"], alert["evidence"]["direction"]) == ("XYZ", "down")
    server.stop(signal.SIGKILL)
    for path in (tmp_path / "data").glob("store.db*"):
        path.unlink()
    # With nothing able to enter the log, only the idle time that is in it can give the verdict.
    with closing(sqlite3.connect(tmp_path / "data" / "journal.db")) as db:
        db.execute("CREATE TRIGGER t BEFORE INSERT ON entries BEGIN SELECT RAISE(ABORT, ''); END")
    server.start()
    assert eventually(lambda: server.alerts(kind="jump")) == [alert]


@pytest.mark.parametrize("way", ["streams", "public stream"])
@pytest.mark.slow
def test_idle_time_passes_on_redis_too(way, request, redis_url, producer):
    if way == "streams":
        (server := request.getfixturevalue("node")("--streams", 2)).post(ending_now(FALL))
    else:
        server = request.getfixturevalue("serve")("--redis", redis_url)
        for event in ending_now(FALL):
            producer.xadd("aftershock:events", event)
    eventually(lambda: server.alerts(kind="jump"))  # the price move needs no idle time
    assert [alert["kind"] for alert in server.alerts()] == ["price_move", "jump"]


@pytest.mark.parametrize("is_live", [True, False])
@pytest.mark.slow
def test_yesterdays_ticks_are_rejected_until_the_symbol_is_reset(serve, is_live):
    server, today = serve(), ending_now(walk(300)) if is_live else walk(300)
    yesterday = [event | {"ts": event["ts"] - DAY} for event in today]
    server.post(today)
    receipt = server.post([*yesterday, yesterday[0] | {"symbol": "NEW"}])
    assert (receipt["accepted"], len(receipt["rejected"])) == (1, len(yesterday))
    assert receipt["rejected"][0]["reason"].startswith("too_old: XYZ already has ticks up to")
    eventually(lambda: state(server)["unpriced_reason"] == "too_old")
    assert parse_time(state(server)["ts"]) == today[-1]["ts"] // 1_000 * 1_000
    assert state(server)["today"]["events"] > 0

    server.restart(signal.SIGTERM)  # a process that has seen none of today's goes by the store
    assert server.post(yesterday[:9])["accepted"] == 0

    answer = server.http.post("/v1/symbols/XYZ/reset", params={"by": "desk", "reason": "Warm up"})
    assert server.get("/v1/history")["items"] == [answer.raise_for_status().json()]
    assert answer.json().items() >= {"action": "reset", "symbol": "XYZ", "by": "desk"}.items()
    assert [server.post(day)["rejected"] for day in (yesterday, today)] == [[], []]
    server.wait_for_ticks(2 * len(today) + 1)
    assert (state(server)["status"], state(server)["cleaned"]["late"]) == ("watching", 0)
    (alert,) = (a for a in server.quality_alerts() if a["symbol"] == "XYZ")
    assert alert["summary"].endswith("it was reset")


@pytest.mark.slow
def test_neither_a_resend_nor_the_ticks_after_a_leap_are_too_old(serve):
    server, events = serve(), shift(walk(3_000, every_s=1), 2_900, 0.6)
    message = {"producer_id": "feed", "batch_number": 0, "events": events[:5_000]}
    ahead = [trade(30 * 86_400 + second, events[4_999]["price"]) for second in (0, 3)]
    for sent, ticks in [
        (message, 5_000),
        (message, 5_000),
        (ahead, 5_002),
        (events[5_000:], 6_002),
    ]:
        assert server.post(sent)["rejected"] == []
        server.wait_for_ticks(ticks)
    assert len(server.alerts(kind="jump")) == 1


@pytest.mark.slow
def test_batches_that_are_sent_newest_first_are_put_in_order(serve):
    server, events = serve(), shift(walk(), 400, 0.6)
    server.send(piece[::-1] for piece in in_pieces(events, np.random.default_rng(0), largest=200))
    assert_whole_record(server, unbroken_record(events))
    assert comparable(server.alerts())
    sweep = [trade(601, price, "T") for price in (50.01, 50.02, 50.03)]
    server.post([*sweep, trade(600, 7, "U")])  # in order within each symbol
    assert eventually(lambda: state(server, "T").get("price")) == 50.03


@pytest.mark.slow
def test_prices_below_zero_are_refused_and_show_that_the_symbol_is_not_watched(serve):
    server, below = serve(), [moved(event, -140) for event in walk(100, start_ns=at(100))]
    server.post(walk(100))
    assert server.post(below + [event | {"symbol": "OIL"} for event in below])["accepted"] == 0
    eventually(lambda: server.metric("aftershock_symbols_unpriced") == [2])
    assert [state(server, name)["unpriced_reason"] for name in ("XYZ", "OIL")] == ["bad_price"] * 2
    assert {"XYZ", "OIL"} < {
        alert["symbol"]
        for alert in eventually(lambda: server.quality_alerts()[2:] and server.quality_alerts())
    }
    server.post(walk(100, start_ns=at(200)))
    assert server.http.delete("/v1/symbols/OIL").json()["action"] == "remove"
    eventually(lambda: server.metric("aftershock_symbols_unpriced") == [0])
    server.restart(signal.SIGKILL)
    assert [each["status"] for each in server.get("/v1/symbols")["items"]] == ["watching"]
    assert server.http.delete("/v1/symbols/OIL").status_code == 404


@pytest.mark.slow
def test_a_dead_symbol_gives_up_its_gauges_and_then_its_place(node):
    limits = {"MAX_SYMBOLS": 2, "METRICS_MAX_SYMBOLS": 1, "RETIRE_AFTER_DAYS": 4 / 86_400}
    server = node("--streams", 2, **{f"AFTERSHOCK_{k}": str(v) for k, v in limits.items()})
    server.post(walk(100, symbol="DEAD", start_ns=START_NS - 7_200 * SECOND) + walk(1))
    eventually(lambda: server.metric("aftershock_symbol_price", symbol="XYZ"))
    assert "too_many_symbols" in server.post(trade(1, 5, "NEW"))["rejected"][0]["reason"]
    eventually(lambda: server.post([trade(1, 100), trade(1, 5, "NEW")])["accepted"] == 2)
    (entry,) = server.get("/v1/history")["items"]
    assert (entry["action"], entry["symbol"]) == ("retire", "DEAD")
    eventually(lambda: [s["symbol"] for s in server.get("/v1/symbols")["items"]] == ["NEW", "XYZ"])


def test_the_end_of_a_calendar_is_told_a_month_ahead_and_once(monkeypatch):
    last_s = parse_time(f"{known_until('XSHG')}T12:00:00Z") / SECOND
    watch, told = CalendarWatch(Settings(symbols={"600519": {"calendar": "XSHG"}})), {}
    for days_left in (40, 30, 20):
        monkeypatch.setattr(time, "time", lambda days=days_left: last_s - days * 86_400)
        told[days_left] = watch.check()
    assert [len(alerts) for alerts in told.values()] == [0, 1, 0]
    assert CalendarWatch(Settings(calendar="XSHG")).check()[0].id == told[30][0].id
