"""What route functions are given."""

from typing import Annotated

from fastapi import Depends
from fastapi.requests import HTTPConnection
from pydantic import BaseModel

from aftershock.runtime.service import Service


class Problem(BaseModel):
    detail: str


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


RunningService = Annotated[Service, Depends(_service)]
