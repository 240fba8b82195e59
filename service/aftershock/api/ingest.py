"""Events in, over HTTP and websocket."""

import asyncio
from typing import Any

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response, WebSocket, status
from fastapi.requests import HTTPConnection
from starlette.requests import ClientDisconnect

from aftershock.api.dependencies import Problem, RunningService, ask_again
from aftershock.api.sockets import until_either_ends
from aftershock.events import Reason
from aftershock.log.base import WriteError
from aftershock.receipts import Receipt, Rejected
from aftershock.runtime.service import Service
from aftershock.sources.messages import Numbering, too_long
from aftershock.sources.reception import Received
from aftershock.sources.wire import Event

# With this many messages awaiting their answer, the socket is not read, which slows the producer.
_MOST_UNANSWERED = 256
_POST_WAITS_FOR_ROOM_S = 2
_SOCKET_WAITS_FOR_ROOM_S = 30  # a socket that is not read cannot be seen to close, so it is bounded
_WAIT_FOR_BODY_S = 60
_STATUS_BY_REFUSAL = {None: 200, Reason.MALFORMED: 400, Reason.TOO_LARGE: 413}

router = APIRouter(tags=["ingest"])


def _receipt(received: Received) -> Receipt:
    rejected = [Rejected(index=each.position, reason=str(each)) for each in received.rejections]
    return Receipt(accepted=len(received.parcel.batch), rejected=rejected)


def _request_body() -> dict[str, Any]:
    event, numbered = (
        msgspec.json.schema(each)["$defs"][each.__name__] for each in (Event, Numbering)
    )
    events = {"type": "array", "items": event}
    numbered["title"] = "Numbered batch"
    numbered["properties"]["events"] = events
    numbered["required"].append("events")
    schema = {"anyOf": [event, events, numbered]}
    return {"required": True, "content": {"application/json": {"schema": schema}}}


@router.post(
    "/v1/events",
    openapi_extra={"requestBody": _request_body()},
    responses={
        400: {"model": Receipt, "description": "The body cannot be read as a message."},
        408: {"model": Problem, "description": "The body stopped coming."},
        413: {"model": Receipt, "description": "The body is over a limit."},
    },
)
async def post_events(request: Request, response: Response, service: RunningService) -> Receipt:
    """One event, an array or a numbered batch. Answers once the accepted events are durable."""
    if why := await _wait_for_room(service, _POST_WAITS_FOR_ROOM_S):
        raise ask_again(why)
    if (body := await _read_body(request, service.settings.max_message_mb << 20)) is None:
        response.status_code = _STATUS_BY_REFUSAL[Reason.TOO_LARGE]
        return _receipt(
            service.desk.refuse(b"", Reason.TOO_LARGE, too_long(service.settings), _source(request))
        )
    received, refusal = await service.desk.receive(body, _source(request))
    try:
        await service.intake.append(received.parcel)
    except WriteError as error:
        raise ask_again(str(error)) from None
    response.status_code = _STATUS_BY_REFUSAL[refusal]
    return _receipt(received)


@router.websocket("/v1/ingest")
async def ingest_socket(socket: WebSocket, service: RunningService) -> None:
    unanswered: asyncio.Queue[tuple[asyncio.Future[None], Receipt]] = asyncio.Queue(
        _MOST_UNANSWERED
    )
    source = _source(socket)

    async def read() -> None:
        durable = None
        while (message := await socket.receive())["type"] == "websocket.receive":
            sent = message.get("bytes") or (message.get("text") or "").encode()
            received, _ = await service.desk.receive(sent, source)
            refusal = await _wait_for_room(service, _SOCKET_WAITS_FOR_ROOM_S)
            # Nothing may follow a message that failed: it would overtake the resend.
            if not (durable and durable.done() and durable.exception()):
                durable = _failed(refusal) if refusal else service.intake.append(received.parcel)
            await unanswered.put((durable, _receipt(received)))

    async def answer() -> None:
        while True:
            durable, receipt = await unanswered.get()
            try:
                await durable
            except WriteError as error:
                reason = str(error).encode("ascii", "replace").decode()[:120]
                return await socket.close(status.WS_1013_TRY_AGAIN_LATER, reason)
            await socket.send_text(receipt.model_dump_json())

    await socket.accept()
    await until_either_ends(read(), answer())


async def _wait_for_room(service: Service, seconds: float) -> str | None:
    """Returns why there is none."""
    try:
        async with asyncio.timeout(seconds):
            await service.intake.room()
    except TimeoutError:
        return service.intake.problem or "the log is busy"
    return None


def _failed(why: str) -> asyncio.Future[None]:
    future = asyncio.get_running_loop().create_future()
    future.set_exception(WriteError(why))
    return future


async def _read_body(request: Request, most_bytes: int) -> bytes | None:
    """None as soon as it is known to be too long."""
    if int(request.headers.get("content-length", 0)) > most_bytes:
        return None
    body, loop = bytearray(), asyncio.get_running_loop()
    try:
        async with asyncio.timeout(_WAIT_FOR_BODY_S) as wait:
            async for part in request.stream():
                wait.reschedule(loop.time() + _WAIT_FOR_BODY_S)
                body += part
                if len(body) > most_bytes:
                    return None
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(status.HTTP_408_REQUEST_TIMEOUT, "the body stopped coming") from None
    return bytes(body)


def _source(connection: HTTPConnection) -> str:
    return f"api:{connection.user}" if connection.user else "api"
