"""A damaged record costs no more than itself, and an alert names it."""

import asyncio
import sqlite3
from contextlib import closing

import pytest

from aftershock.log.entries import LogEntry
from aftershock.log.journal import Journal
from aftershock.log.partitions import stream_key
from aftershock.log.redis_names import FIELD
from tests.runtime.test_supervisor import execute
from tests.runtime.test_ticks import between, warning
from tests.support.commands import aftershock
from tests.support.markets import count_ticks, merged, moved, seconds_in, shift, to_batch, walk
from tests.support.servers import eventually
from tests.support.ticks import complete, kept

pytestmark = pytest.mark.slow

# AAA falls before the damage is done, and BBB after it.
MARKET = merged(
    shift(walk(900, symbol="AAA", every_s=1), 400, -2),
    shift(walk(900, symbol="BBB", every_s=1, seed=1), 700, -2),
)
BEFORE, AFTER = between(MARKET, 0, 600), between(MARKET, 600, 900)


@pytest.fixture
def stopped(serve):
    server = serve()
    server.post(BEFORE)
    complete(server, warning(server))
    eventually(lambda: server.get("/v1/incidents")["items"])
    assert server.stop() == 0
    return server


def told_once(server, later=AFTER):
    """Returns the alert, once the service has shown that it goes on and does not repeat itself."""
    eventually(server.quality_alerts)
    server.post(later)
    eventually(lambda: server.get("/v1/incidents", symbol="BBB")["items"])
    server.wait_until_ready()
    assert server.stop() == 0
    server.start()
    (alert,) = server.quality_alerts()
    assert alert["evidence"]["problem"] == "damaged_record"
    return alert


def set_aside(tmp_path):
    with closing(sqlite3.connect(tmp_path / "data" / "store.db")) as db:
        return db.execute("SELECT record, name, body FROM damaged_records").fetchall()


def test_a_journal_entry(stopped, tmp_path):
    path, lost, sound = tmp_path / "data" / "journal.db", walk(9, symbol="LOST"), walk(9)

    async def append():
        with closing(Journal(path, 1 << 30)) as journal:
            for events in (lost, sound):
                await journal.write(LogEntry(to_batch(events)))

    asyncio.run(append())
    with closing(sqlite3.connect(path)) as db, db:
        position, payload = db.execute("SELECT position, payload FROM entries").fetchall()[-2]
        db.execute("UPDATE entries SET payload = ? WHERE position = ?", [payload[:50], position])
    stopped.start()
    assert told_once(stopped)["severity"] == "critical"
    assert stopped.ticks() == count_ticks(MARKET + sound)
    assert set_aside(tmp_path) == [("log_entry", "journal", payload[:50])]


def test_an_entry_of_a_redis_stream(node, producer):
    server = node()
    server.post(BEFORE)
    producer.xadd(stream_key(0), {FIELD: b"\xc1 no entry"})
    alert = told_once(server)
    assert alert["evidence"]["names"] == [f"redis:{stream_key(0)}"]
    server.wait_for_ticks(count_ticks(MARKET))


def test_a_second_entry_with_the_same_damage_is_told_too(node, producer):
    server = node()
    for count in (1, 2):
        producer.xadd(stream_key(0), {FIELD: b""})
        eventually(lambda count=count: len(server.quality_alerts()) == count)


def test_an_entry_that_is_needed_only_for_a_warnings_ticks(stopped, tmp_path):
    stopped.start()
    stopped.post(between(MARKET, 600, 690))
    stopped.wait_for_ticks(count_ticks(between(MARKET, 0, 690)))
    assert stopped.stop() == 0
    with closing(sqlite3.connect(tmp_path / "data" / "journal.db")) as db, db:
        db.execute("UPDATE entries SET payload = zeroblob(length(payload))")
    stopped.start()
    stopped.post(between(MARKET, 690, 900))
    found = complete(stopped, warning(stopped, symbol="BBB"))
    assert found["missing"]
    assert {each["evidence"]["record"] for each in stopped.quality_alerts()} == {"reread_entry"}


def test_a_lost_states_alerts_end_and_no_readable_state_is_no_damage(serve, tmp_path):
    server = serve()
    server.post(merged(between(MARKET, 0, 405), walk(405, symbol="CCC", every_s=1)))
    assert warning(server, "price_move")["evidence"]["end_ts"] is None
    assert server.stop() == 0
    execute(tmp_path, "UPDATE states SET state = CAST(x'c1' || state AS BLOB)")
    refused = aftershock("serve", "--port", 0, "--data-dir", tmp_path / "data")
    assert "none of the 3 stored symbols can be read" in refused.stderr
    execute(tmp_path, "UPDATE states SET state = substr(state, 2) WHERE symbol != 'AAA'")
    server.start()
    assert warning(server, "price_move")["evidence"]["end_ts"]
    assert [each["symbol"] for each in server.get("/v1/symbols")["items"]] == ["BBB", "CCC"]


def test_an_emptied_journal(stopped, tmp_path):
    (tmp_path / "data" / "journal.db").write_bytes(b"")
    stopped.start()
    assert "journal.db was emptied" in told_once(stopped)["summary"]
    assert stopped.ticks() == count_ticks(MARKET)


@pytest.mark.parametrize(
    "damage",
    ["substr(state, 1, 999)", "CAST(replace(state, 'history', 'mystery') AS BLOB)"],
    ids=["cut", "a part missing"],
)
def test_a_symbols_state(stopped, tmp_path, damage):
    execute(tmp_path, f"UPDATE states SET state = {damage} WHERE symbol = 'AAA'")
    stopped.start()
    alert = told_once(stopped)
    assert (alert["symbol"], alert["severity"]) == ("AAA", "critical")
    counts = {each["symbol"]: each["quotes"] for each in stopped.get("/v1/symbols")["items"]}
    assert counts == {"AAA": 300, "BBB": 900}


def test_a_streams_state(stopped, tmp_path):
    execute(tmp_path, "UPDATE engines SET state = substr(state, 1, 20) WHERE name = 'main'")
    stopped.start()
    assert told_once(stopped)["evidence"]["record"] == "stream_state"
    assert stopped.ticks() == count_ticks(MARKET)


def test_the_grouping_state_is_rebuilt_so_that_an_open_incident_still_grows(stopped, tmp_path):
    execute(tmp_path, "UPDATE engines SET state = substr(state, 1, 20) WHERE name = 'incidents'")
    stopped.start()
    (before,) = stopped.get("/v1/incidents")["items"]
    later = [
        moved(each, -9) if each["symbol"] == "AAA" else each for each in between(AFTER, 800, 900)
    ]
    alert = told_once(stopped, between(AFTER, 600, 800) + later)
    assert alert["evidence"]["record"] == "grouping_state"
    eventually(lambda: stopped.get(f"/v1/incidents/{before['id']}")["score"] > before["score"])
    (after,) = stopped.get("/v1/incidents", symbol="AAA")["items"]
    assert {*after["alert_ids"]} > {*before["alert_ids"]}


def test_a_block_of_ticks(stopped, tmp_path):
    execute(
        tmp_path, "UPDATE ticks SET body = x'00' WHERE minute = (SELECT min(minute) FROM ticks)"
    )
    stopped.start()
    found = kept(stopped, warning(stopped))
    (missing,) = found["missing"]
    assert seconds_in(missing["end_ts"]) == 360 <= seconds_in(found["ticks"][0]["ts"])
    assert told_once(stopped)["symbol"] == "AAA"
    assert complete(stopped, warning(stopped, symbol="BBB"))["missing"] == []


def test_a_block_of_ticks_that_is_still_being_added_to(serve, tmp_path):
    server = serve()
    server.post(between(MARKET, 0, 410))
    eventually(lambda: kept(server, warning(server))["ticks"])
    assert server.stop() == 0
    execute(
        tmp_path, "UPDATE ticks SET body = x'00' WHERE minute = (SELECT max(minute) FROM ticks)"
    )
    server.start()
    server.post(between(MARKET, 410, 600))
    assert told_once(server)["evidence"]["record"] == "tick_block"
    found = complete(server, warning(server, symbol="AAA"))
    assert [seconds_in(each["start_ts"]) for each in found["missing"]] == [360]
    assert seconds_in(found["ticks"][-1]["ts"]) > 450
