"""`aftershock demo`."""

import asyncio
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

from aftershock.cli import options
from aftershock.cli.terminal import note, start_logging
from aftershock.cli.watching import print_alerts
from aftershock.errors import InputError
from aftershock.settings import Settings, load_settings


def demo(
    host: options.Host = None,
    port: options.Port = None,
    data_dir: Annotated[
        Path | None, Option(help="Keep the demo's data here.", show_default="a temporary folder")
    ] = None,
    allow_anonymous: options.AllowAnonymous = False,
) -> None:
    """Serve a simulated market with scripted incidents, and print its alerts."""
    from aftershock.api import server
    from aftershock.runtime.demo import play_demo
    from aftershock.runtime.service import Service

    start_logging()
    note("Starting the demo. The first start compiles the engine, which takes a few seconds.")
    given = load_settings(host=host, port=port, allow_anonymous=allow_anonymous or None)
    try:
        listener = server.Listener(given)
    except InputError:
        if "port" in given.model_fields_set:
            raise
        listener = server.Listener(given.model_copy(update={"port": 0}))
    with TemporaryDirectory(prefix="aftershock-demo-") as scratch:
        # Defaults for all else: invented ticks must never reach a configured store or stream.
        folder = data_dir or Path(scratch)
        service = Service(Settings(data_dir=folder, max_connections=given.max_connections))
        greeting = f"Aftershock is listening on {listener.url} (Ctrl-C stops it)"
        companions = (partial(print_alerts, service), partial(play_demo, service))
        asyncio.run(server.serve(service, listener, greeting, *companions))
