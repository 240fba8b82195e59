"""`aftershock serve`."""

import asyncio
from pathlib import Path
from typing import Annotated

from typer import Option

from aftershock.cli import options
from aftershock.cli.terminal import start_logging
from aftershock.settings import load_settings


def serve(
    host: options.Host = None,
    port: options.Port = None,
    data_dir: Annotated[
        Path | None, Option(help="Holds the journal and the store.", show_default="aftershock-data")
    ] = None,
    config: options.Config = None,
    redis: Annotated[
        str | None, Option(help="Also read the stream aftershock:events here.", metavar="URL")
    ] = None,
    database: options.Database = None,
) -> None:
    """Run the service."""
    from aftershock.api import server
    from aftershock.runtime.service import Service

    start_logging()
    settings = load_settings(
        config, host=host, port=port, data_dir=data_dir, redis=redis, database=database
    )
    service = Service(settings)
    listener = server.bind(settings.host, settings.port)
    print(f"Aftershock is listening on {server.url_of(listener)}", flush=True)
    asyncio.run(server.serve(service, listener))
