"""Subscribers whose `seq` is from before a restore."""

import signal
import threading
from contextlib import closing, suppress
from itertools import islice

import pytest
import sqlalchemy as sa

from aftershock import Client
from aftershock.model.alerts import Severity
from aftershock.runtime.quality.input_watch import quality_alert
from aftershock.settings import Settings
from aftershock.store import tables
from aftershock.store.database import store_url
from aftershock.store.rows import append_alerts
from aftershock.store.store import Store
from tests.support.commands import PATIENCE_S, aftershock
from tests.support.markets import shift, walk
from tests.support.servers import free_port, receive


def named(names):
    alert = quality_alert("test", "", Severity.INFO, 0, 0, {})
    return [alert.model_copy(update={"id": name}) for name in names]


def put_back(url, names, kept=0):
    """Leaves the store with its first `kept` alerts, and then these."""

    def replace(db: sa.Connection):
        db.execute(tables.alerts.delete().where(tables.alerts.c.seq > kept))
        append_alerts(db, named(names))

    with closing(Store(store_url(Settings(database=url)))) as store:
        store.transact(replace)


def take(alerts, count):
    """The next ones, without waiting for ever."""
    taken = []
    thread = threading.Thread(target=lambda: taken.extend(islice(alerts, count)), daemon=True)
    thread.start()
    thread.join(PATIENCE_S)
    return taken


@pytest.mark.slow
def test_subscribers_get_the_alerts_that_follow_a_restore(serve, tmp_path):
    server, folder = serve("--port", free_port()), tmp_path / "data"
    assert aftershock("backup", tmp_path / "backup", "--data-dir", folder).returncode == 0
    server.post(shift(walk(404, symbol="OLD"), 400, 0.6))
    with Client(server.url) as client, closing(client.alerts(kind="jump")) as alerts:
        (old,) = take(alerts, 1)
        server.stop()
        for path in folder.glob("*.db*"):
            path.unlink()
        assert aftershock("restore", tmp_path / "backup", "--data-dir", folder).returncode == 0
        server.start()
        server.post(shift(walk(404, symbol="NEW"), 400, 0.6))
        (new,) = take(alerts, 1)
        assert (new.symbol, new.seq) == ("NEW", old.seq)
        (move,) = server.alerts(kind="price_move")
        with server.socket("/v1/alerts/stream?after=9") as socket:
            assert [receive(socket)["id"] for _ in range(2)] == [move["id"], new.id]
        with closing(client.alerts(after=9, kind="jump")) as ahead:
            assert take(ahead, 1) == [new]


@pytest.mark.slow
def test_the_client_misses_and_repeats_nothing(serve, tmp_path, monkeypatch):
    monkeypatch.setattr("aftershock.client.subscription._ALERTS_COMPARED", 4)
    url = f"sqlite:///{tmp_path}/store.db"
    put_back(url, "abcdefgh")
    server = serve("--port", free_port(), "--database", url)
    with Client(server.url) as client, closing(client.alerts(after=5)) as alerts:
        assert [alert.id for alert in take(alerts, 3)] == [*"fgh"]
        for stored, new in [
            ("abcdefghi", "i"),  # a plain restart
            ("abcdeXghij", "Xj"),  # the last alert that was seen has its old seq again
            ("abcdYeXghijk", "Yk"),  # all have moved, from below `after`
            ("Zl", "Zl"),  # nothing is shared
        ]:
            server.stop(signal.SIGKILL)
            put_back(url, stored)
            server.start()
            assert [alert.id for alert in take(alerts, len(new))] == [*new]


def test_an_open_socket_follows_a_database_that_goes_back(node, postgres_url):
    put_back(postgres_url, [f"old {seq}" for seq in range(1, 51)])
    server = node("--role", "api")
    with server.socket("/v1/alerts/stream?after=49") as socket:
        assert receive(socket)["id"] == "old 50"
        heard = None
        for kept in range(1, 40):  # one new alert at a time, and always short of seq 50
            put_back(postgres_url, [f"new {kept}"], kept)
            with suppress(TimeoutError):
                heard = socket.recv(0.2)
                break
        assert '"id":"new ' in str(heard)
