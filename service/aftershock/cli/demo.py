"""`aftershock demo`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Option

from aftershock.cli import options
from aftershock.cli.configuration import load_settings
from aftershock.cli.terminal import exit_at_once, start_logging
from aftershock.model.errors import InputError

if TYPE_CHECKING:
    from aftershock.runtime.service import Service


def demo(
    host: options.Host = None,
    port: options.Port = None,
    data_dir: Annotated[
        Path | None, Option(help="Keep the demo's data here.", show_default="a temporary folder")
    ] = None,
    allow_anonymous: options.AllowAnonymous = False,
    to: Annotated[
        str | None,
        Option(help="Send the market to this service, and serve nothing.", metavar="URL"),
    ] = None,
    token: options.Token = None,
) -> None:
    """Serve a simulated market with scripted incidents, and print its alerts."""
    import asyncio

    from aftershock.api import server
    from aftershock.cli.watching import print_alerts
    from aftershock.settings import Settings

    start_logging()
    if to:
        return asyncio.run(_send(to, token))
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
        settings = Settings(data_dir=folder, max_connections=given.max_connections)
        greeting = f"Aftershock is listening on {listener.url} (Ctrl-C stops it)"
        has_started = server.serve(settings, listener, greeting, print_alerts, _play)
    if not has_started:
        exit_at_once(0)


async def _play(service: "Service") -> None:
    from aftershock.runtime.demo import play_demo

    await play_demo(service)


async def _send(url: str, token: str | None) -> None:
    from aftershock.client import Client, ServiceError
    from aftershock.ingest.wire import to_fields
    from aftershock.runtime.demo import demo_ticks

    try:
        with Client(url, token=token) as client:
            prices = {symbol: state["price"] for symbol, state in client.symbols().items()}
            print(f"Sending a simulated market to {url} (Ctrl-C stops it)", flush=True)
            async for ticks in demo_ticks(prices):
                client.publish(to_fields(ticks))
    except (ServiceError, ValueError) as error:
        raise InputError(f"--to: {error}") from None
