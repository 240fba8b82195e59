import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from aftershock.engine.engine import Checkpoint
from aftershock.errors import InputError
from aftershock.store import tables
from aftershock.store.database import open_database
from aftershock.store.store import AlertFilter, Store
from tests.support.markets import run, shift, walk


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/store.db"


def execute(url, statement):
    with closing(sqlite3.connect(url.removeprefix("sqlite:///"), isolation_level=None)) as db:
        db.execute(statement)


def test_the_migrations_build_the_schema_that_the_code_uses(url):
    with open_database(url).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_commit_that_fails_leaves_nothing(url):
    store, (alerts, engine) = Store(url), run(shift(walk(), 400, 0.6))
    execute(url, "CREATE TRIGGER t BEFORE INSERT ON alerts BEGIN SELECT RAISE(ABORT, 'full'); END")
    with pytest.raises(sa.exc.DBAPIError):
        store.commit(alerts, engine.checkpoint(), {"journal": "9"})
    assert store.load() == (Checkpoint(), {})


def test_an_alert_that_is_already_stored_is_not_stored_again(url):
    store, (alerts, engine) = Store(url), run(shift(walk(), 400, 0.6))
    stored = store.commit(alerts, engine.checkpoint(), {})
    assert [alert.seq for alert in stored] == [1, 2]
    assert store.commit(alerts, engine.checkpoint(), {}) == []
    assert store.alerts(AlertFilter(), 0, 10) == stored[1:]


def test_a_store_from_a_newer_release_is_refused(url):
    Store(url).close()
    execute(url, "UPDATE alembic_version SET version_num = '999'")
    with pytest.raises(InputError, match="newer release"):
        Store(url)
