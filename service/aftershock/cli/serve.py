"""`aftershock serve`."""

import asyncio
from typing import Annotated

from typer import Option

from aftershock.cli import options
from aftershock.cli.terminal import start_logging
from aftershock.settings import Role, load_settings


def serve(
    host: options.Host = None,
    port: options.Port = None,
    data_dir: options.DataDir = None,
    config: options.Config = None,
    redis: Annotated[
        str | None, Option(help="Also read the stream aftershock:events here.", metavar="URL")
    ] = None,
    database: options.Database = None,
    role: Annotated[
        Role | None, Option(help="With Redis and PostgreSQL: what to run.", show_default="all")
    ] = None,
    streams: Annotated[
        int | None,
        Option(help="With Redis and PostgreSQL: how many streams workers share.", show_default="1"),
    ] = None,
    allow_anonymous: options.AllowAnonymous = False,
) -> None:
    """Run the service."""
    from aftershock.api import server
    from aftershock.runtime.service import Service

    start_logging()
    settings = load_settings(
        config,
        host=host,
        port=port,
        data_dir=data_dir,
        redis=redis,
        database=database,
        role=role,
        streams=streams,
        allow_anonymous=allow_anonymous or None,
    )
    listener = server.Listener(settings)
    greeting = f"Aftershock is listening on {listener.url}"
    asyncio.run(server.serve(Service(settings), listener, greeting))
