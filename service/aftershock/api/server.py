"""Serving the application until a signal says to stop."""

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import uvicorn

from aftershock.api.access import Access
from aftershock.api.app import create_app
from aftershock.errors import InputError
from aftershock.runtime.service import Service
from aftershock.settings import AccessSettings

_THREADS = 64  # reads that wait for a hung database must leave some for decoding
_LONGEST_STOP_S = 15
_GIL_TURN_S = 0.001  # an alert passes through several threads, and may wait this long in each

logger = logging.getLogger(__name__)


class Listener:
    """A bound socket, and the rules that its address calls for."""

    def __init__(self, settings: AccessSettings) -> None:
        host, port = settings.host, settings.port
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            address = socket.getaddrinfo(host or "0.0.0.0", port, family)[0][4]
            self.access = Access(settings, str(address[0]))
            self.socket = socket.create_server(address, family=family, backlog=2_048)
        except (OSError, UnicodeError) as error:
            why = getattr(error, "strerror", None) or error
            raise InputError(f"cannot listen on {host}:{port}: {why}") from None
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


async def serve(
    service: Service,
    listener: Listener,
    greeting: str,
    *companions: Callable[[], Coroutine[Any, Any, None]],
) -> None:
    """`companions` run beside the server, and are cancelled when it stops."""
    config = uvicorn.Config(
        create_app(service, listener.access),
        lifespan="off",
        log_config=None,
        log_level="warning",  # below this it logs each websocket's URL, which may hold a token
        access_log=False,
        ws="websockets-sansio",
        ws_max_size=service.settings.max_message_mb << 20,
        ws_per_message_deflate=False,
        # A paused subscriber and a held-back producer miss pongs. TCP still finds a dead peer.
        ws_ping_timeout=None,
        timeout_graceful_shutdown=5,
    )
    server = uvicorn.Server(config)
    # uvicorn raises the signal again once it has stopped, which would cut the last commit short.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    _allow_open_files(2 * service.settings.max_connections + 1_024)
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS))
    # Symbols' state is large, long-lived and without cycles: frequent collections only walk it.
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    sys.setswitchinterval(_GIL_TURN_S)
    async with service.running(), asyncio.TaskGroup() as tasks:
        print(greeting, flush=True)
        beside = [tasks.create_task(companion()) for companion in companions]
        beside.append(tasks.create_task(_exit_when_given_up(service, server)))
        await server.serve([listener.socket])
        _leave_within(_LONGEST_STOP_S)
        for task in beside:
            task.cancel()
    if service.fatal:
        raise service.fatal


async def _exit_when_given_up(service: Service, server: uvicorn.Server) -> None:
    await service.given_up.wait()
    server.should_exit = True


def _leave_within(seconds: float) -> None:
    """A hung database must not keep us. It is as safe as any crash."""

    def leave() -> None:
        logger.error("could not stop cleanly within %g s", seconds)
        os._exit(1)

    timer = threading.Timer(seconds, leave)
    timer.daemon = True
    timer.start()


def _allow_open_files(wanted: int) -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            highest = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, highest), hard))
