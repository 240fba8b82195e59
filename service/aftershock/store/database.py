"""Opening the database and bringing its schema up to date."""

from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from aftershock.errors import InputError


def open_database(url: str | sa.URL) -> sa.Engine:
    try:
        parsed = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("bad database URL: write it as sqlite:///path/to/file") from None
    if parsed.get_backend_name() != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise InputError("the database must be a SQLite file: sqlite:///path/to/file")
    database = sa.create_engine(parsed)
    sa.event.listen(database, "connect", _configure_sqlite)
    sa.event.listen(database, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    try:
        _migrate(database)
    except sa.exc.DBAPIError as error:
        raise InputError(f"cannot open {parsed}: {error.orig}") from None
    except CommandError:
        raise InputError(f"{parsed} is from a newer release: upgrade aftershock") from None
    return database


def _configure_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # the driver's own BEGIN leaves out schema changes
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")


def _migrate(database: sa.Engine) -> None:
    config = Config()
    location = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    with database.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
