import pytest

from aftershock.model.errors import InputError
from aftershock.store.backup import back_up, restore
from aftershock.store.database import sqlite_url
from aftershock.store.store import Store
from tests.support.commands import aftershock
from tests.support.markets import count_ticks
from tests.support.record import (
    Producer,
    assert_whole_record,
    busy_market,
    numbered,
    unbroken_record,
)
from tests.support.servers import eventually


def back_up_under_load(server, file, *flags):
    events = busy_market(1)
    messages = numbered(events)
    producer = Producer([server], messages, pause_s=0.02)
    producer.allowed = len(messages) - 20
    producer.start()
    eventually(server.alerts)
    assert aftershock("backup", file, *flags).returncode == 0
    producer.finish()
    server.wait_for_ticks(count_ticks(events))
    assert server.stop() == 0
    return unbroken_record(events)


@pytest.mark.slow
def test_a_lost_store_comes_back_from_a_backup_and_the_journal(serve, tmp_path):
    server, flags = serve(), ("--data-dir", tmp_path / "data")
    expected = back_up_under_load(server, tmp_path / "backup.db", *flags)
    for path in (tmp_path / "data").glob("store.db*"):
        path.unlink()
    assert "restored" in aftershock("restore", tmp_path / "backup.db", *flags).stderr
    server.start()
    assert_whole_record(server, expected)


@pytest.mark.slow
def test_a_lost_database_comes_back_from_a_backup_and_the_streams(
    node, postgres, postgres_url, tmp_path
):
    server, fresh = node("--streams", 2), ("--database", postgres.new_database())
    expected = back_up_under_load(server, tmp_path / "backup.db", "--database", postgres_url)
    assert "restored" in aftershock("restore", tmp_path / "backup.db", *fresh).stderr
    assert_whole_record(node("--streams", 2, *fresh), expected)


def test_nothing_is_overwritten_and_mistakes_are_named(tmp_path):
    url, new = sqlite_url(tmp_path / "store.db"), sqlite_url(tmp_path / "new.db")
    Store(url).close()
    back_up(url, tmp_path / "backup")
    (tmp_path / "text").write_text("not a database " * 100)
    (tmp_path / "empty").touch()
    for attempt, cause in [
        (lambda: back_up(url, tmp_path / "backup"), "already exists"),
        (lambda: back_up(url, tmp_path / "no" / "backup"), "cannot write"),
        (lambda: back_up(new, tmp_path / "other"), "does not exist"),
        (lambda: restore(tmp_path / "backup", url), "already has tables"),
        (lambda: restore(tmp_path / "text", new), "not a database"),
        (lambda: restore(tmp_path / "empty", new), "holds no aftershock store"),
    ]:
        with pytest.raises(InputError, match=cause):
            attempt()
    assert {path.name for path in tmp_path.iterdir()} == {"store.db", "backup", "text", "empty"}
