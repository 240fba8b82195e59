"""What shows between checkpoints. A trigger refuses them, so that none can come in time."""

import signal
import sqlite3
from contextlib import closing

import psycopg
import pytest

from tests.support.markets import run, shift, trade, walk
from tests.support.servers import eventually

SYMBOLS = ["B", "_x", "a", "c", "Z", "é"]
FIRST = [*shift(walk(60), 55, 0.6), *(trade(60, 10.0, symbol=name) for name in SYMBOLS[:3])]
SECOND = [trade(61, 10.01, symbol=name) for name in SYMBOLS]
THIRD = [trade(62, 10.02, symbol=name) for name in SYMBOLS]
_REFUSE = """
    CREATE FUNCTION refuse() RETURNS trigger AS $$ BEGIN RAISE 'refused'; END $$ LANGUAGE plpgsql;
    CREATE TRIGGER refuse BEFORE INSERT ON states FOR EACH ROW EXECUTE FUNCTION refuse()
"""


def expected(events):
    statuses = run(events)[1].statuses()
    return [statuses[name].model_dump(mode="json") for name in sorted(statuses)]


def listed(server):
    """Two at a time."""
    items, after = [], ""
    while after is not None:
        page = server.get("/v1/symbols", after=after, limit=2)
        items, after = items + page["items"], page["next"]
    return [{k: v for k, v in item.items() if k != "recent_alert"} for item in items]


def test_statuses_gauges_and_lag_do_not_wait_for_a_checkpoint(serve, tmp_path):
    server = serve()
    with closing(sqlite3.connect(tmp_path / "data" / "store.db", isolation_level=None)) as db:
        db.execute("CREATE TRIGGER t BEFORE INSERT ON states BEGIN SELECT RAISE(ABORT, 'no'); END")
    server.post(FIRST)
    eventually(lambda: listed(server) == expected(FIRST))
    assert server.metric("aftershock_symbols") == [4]
    assert server.metric("aftershock_symbol_price", symbol="a") == [10]

    assert server.alerts(kind="jump")
    eventually(lambda: server.metric("aftershock_lag_seconds") == [0])
    assert server.metric("aftershock_checkpoint_lag_seconds")[0] > 1
    # Once the worker has noticed that it cannot save, it takes no more input.
    eventually(lambda: server.post(SECOND) and server.metric("aftershock_lag_seconds")[0] > 0.2)


@pytest.mark.slow
def test_a_replica_asks_the_workers_and_one_that_froze_writes_no_more(node, postgres_url):
    api, sleeper = node("--role", "api", "--streams", 2), node("--role", "worker")
    api.post(FIRST)
    with psycopg.connect(postgres_url, autocommit=True) as db:

        def stored():
            query = "SELECT symbol, status FROM symbols NATURAL JOIN states"
            return dict(db.execute(query).fetchall())

        eventually(lambda: len(stored()) == 4)
        db.execute(_REFUSE)
        before = stored()
        api.post(SECOND)
        eventually(lambda: listed(api) == expected(FIRST + SECOND))
        assert api.get("/v1/symbols/a")["trades"] == 2
        assert (stored(), api.get("/v1/symbols")["warnings"]) == (before, [])

        # It freezes with a checkpoint in hand, which it will try again when it wakes.
        sleeper.process.send_signal(signal.SIGSTOP)
        page = api.get("/v1/symbols", limit=9)
        assert len(page["items"]) == 4
        assert "no worker answered for stream 0, 1" in page["warnings"][0]
        heir = node("--role", "worker")
        eventually(lambda: heir.metric("aftershock_streams_owned") == [2])
        db.execute("DROP TRIGGER refuse ON states")
        api.post(THIRD)
        eventually(lambda: sum("10.02" in status for status in stored().values()) >= len(SYMBOLS))
        eventually(lambda: heir.metric("aftershock_checkpoint_lag_seconds") == [0])

        before = stored()
        sleeper.process.send_signal(signal.SIGCONT)
        sleeper.stop()
        assert "giving up worker" in sleeper.log
        assert stored() == before
    assert listed(api) == expected(FIRST + SECOND + THIRD)
