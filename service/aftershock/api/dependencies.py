"""What route functions are given."""

import re
from typing import Annotated, Any

from fastapi import Depends, HTTPException, status
from fastapi.requests import HTTPConnection
from pydantic import AfterValidator, BaseModel

from aftershock.engine.status import SymbolStatus
from aftershock.model.times import parse_time
from aftershock.runtime.service import Service


class Problem(BaseModel):
    detail: str


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


def _readable_time(text: str) -> str:
    text = re.sub(r" (\d\d:\d\d)$", r"+\1", text)  # an unescaped + arrives as a space
    parse_time(text)
    return text


RunningService = Annotated[Service, Depends(_service)]
Time = Annotated[str, AfterValidator(_readable_time)]
RETRY_SOON = {"Retry-After": "1"}
NOT_FOUND: dict[int | str, dict[str, Any]] = {404: {"model": Problem}}
UNREADABLE: dict[int | str, dict[str, Any]] = {code: {"model": Problem} for code in (400, 411, 413)}


async def require_store(service: RunningService) -> None:
    """A read from a database that hangs would hang too."""
    if service.database_hangs:
        raise ask_again("the database does not answer")


def ask_again(why: str) -> HTTPException:
    return HTTPException(status.HTTP_503_SERVICE_UNAVAILABLE, why, RETRY_SOON)


def who(connection: HTTPConnection, claimed: str | None) -> str:
    """The name that goes into the history."""
    return connection.user or claimed or "anonymous"


def no_such(noun: str, its_id: str) -> HTTPException:
    return HTTPException(status.HTTP_404_NOT_FOUND, f"no {noun} has the id {its_id!r}")


def require_symbol(service: Service, symbol: str) -> SymbolStatus:
    if found := service.store.symbol(symbol):
        return found
    raise HTTPException(status.HTTP_404_NOT_FOUND, f"no events have come for {symbol!r}")
