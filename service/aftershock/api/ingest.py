"""Events in, over HTTP and websocket."""

import asyncio
from typing import Any, Self

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response, WebSocket, status
from pydantic import BaseModel, Field

from aftershock.api.dependencies import Problem, RunningService
from aftershock.api.sockets import until_either_ends
from aftershock.log.journal import JournalError
from aftershock.sources.validation import Decoded
from aftershock.sources.wire import Event, Unreadable, parse_json, to_columns

# With this many messages awaiting their answer, the socket is not read, which slows the producer.
_MOST_UNANSWERED = 256

router = APIRouter(tags=["ingest"])


class Rejected(BaseModel):
    index: int
    reason: str = Field(description="A code, a colon and the cause.")


class Receipt(BaseModel):
    accepted: int
    rejected: list[Rejected]

    @classmethod
    def of(cls, decoded: Decoded) -> Self:
        rejected = [Rejected(index=each.position, reason=str(each)) for each in decoded.rejections]
        return cls(accepted=len(decoded.batch), rejected=rejected)


def _request_body() -> dict[str, Any]:
    event = msgspec.json.schema(Event)["$defs"]["Event"]
    schema = {"anyOf": [event, {"type": "array", "items": event}]}
    return {"required": True, "content": {"application/json": {"schema": schema}}}


@router.post(
    "/v1/events",
    openapi_extra={"requestBody": _request_body()},
    responses={
        400: {"model": Receipt, "description": "The body is not JSON."},
        503: {"model": Problem, "description": "Nothing was stored: send it again."},
    },
)
async def post_events(request: Request, response: Response, service: RunningService) -> Receipt:
    """One event or an array. Answers once the accepted events are on disk."""
    decoded, is_json = _decode(await request.body())
    try:
        await service.ingest(decoded)
    except JournalError as error:
        raise HTTPException(status.HTTP_503_SERVICE_UNAVAILABLE, str(error)) from None
    response.status_code = status.HTTP_200_OK if is_json else status.HTTP_400_BAD_REQUEST
    return Receipt.of(decoded)


@router.websocket("/v1/ingest")
async def ingest_socket(socket: WebSocket, service: RunningService) -> None:
    unanswered: asyncio.Queue[tuple[asyncio.Future[None], Receipt]] = asyncio.Queue(
        _MOST_UNANSWERED
    )

    async def read() -> None:
        while (message := await socket.receive())["type"] == "websocket.receive":
            decoded, _ = _decode(message.get("text") or message.get("bytes") or b"")
            await unanswered.put((service.ingest(decoded), Receipt.of(decoded)))

    async def answer() -> None:
        while True:
            durable, receipt = await unanswered.get()
            try:
                await durable
            except JournalError as error:
                return await socket.close(status.WS_1013_TRY_AGAIN_LATER, str(error)[:120])
            await socket.send_text(receipt.model_dump_json())

    await socket.accept()
    await until_either_ends(read(), answer())


def _decode(message: bytes | str) -> tuple[Decoded, bool]:
    """The events, and whether the message was JSON."""
    try:
        return to_columns(parse_json(message)), True
    except ValueError as error:
        return to_columns([Unreadable(str(error))]), False
