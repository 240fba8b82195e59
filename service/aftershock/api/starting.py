"""What the port answers until the service is ready. It needs none of the slow imports."""

import asyncio
from contextlib import suppress

from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from aftershock.api.access import PROBES

_LONGEST_WAIT_S = 30


class Starting:
    """An ASGI application that passes every request on, once it is given the real one."""

    def __init__(self) -> None:
        self.compiling: str | None = None  # a sentence about the compile, if there is one
        self._app: ASGIApp | None = None
        self._is_over = asyncio.Event()

    def hand_over(self, app: ASGIApp) -> None:
        self._app = app
        self._is_over.set()

    def give_up(self) -> None:
        """Answer the requests that wait, so that they do not delay a stop."""
        self._is_over.set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A start without a compile is short, so a sender is better served by a wait than a 503.
        if not (self._app or self.compiling or scope["path"] in (*PROBES, "/")):
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_over.wait(), _LONGEST_WAIT_S)
        await (self._app or self._answer(scope))(scope, receive, send)

    def _answer(self, scope: Scope) -> Response:
        if scope["path"] == "/healthz" and not scope["query_string"].startswith(b"started"):
            return JSONResponse({"status": "ok"})
        why = f"Aftershock is starting. {self.compiling or 'It is loading its code and state.'}"
        headers = {"Retry-After": "1"}
        if scope["path"] == "/":
            page = f"{why}\nThis page reloads by itself.\n"
            return PlainTextResponse(page, 503, headers | {"Refresh": "2"})
        return JSONResponse({"detail": why}, 503, headers)
