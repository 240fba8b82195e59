"""Serving the application until a signal says to stop."""

import asyncio
import signal
import socket
from collections.abc import Callable, Coroutine
from typing import Any

import uvicorn

from aftershock.api.app import create_app
from aftershock.errors import InputError
from aftershock.runtime.service import Service

MAX_MESSAGE_BYTES = 64 << 20


def bind(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2_048)
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror or error}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


async def serve(
    service: Service, listener: socket.socket, *companions: Callable[[], Coroutine[Any, Any, None]]
) -> None:
    """`companions` run beside the server, and are cancelled when it stops."""
    config = uvicorn.Config(
        create_app(service),
        lifespan="off",
        log_config=None,
        access_log=False,
        ws="websockets-sansio",
        ws_max_size=MAX_MESSAGE_BYTES,
        ws_per_message_deflate=False,
        timeout_graceful_shutdown=5,
    )
    server = uvicorn.Server(config)
    # uvicorn raises the signal again once it has stopped, which would cut the last commit short.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    async with service.running(), asyncio.TaskGroup() as tasks:
        beside = [tasks.create_task(companion()) for companion in companions]
        await server.serve([listener])
        for task in beside:
            task.cancel()
