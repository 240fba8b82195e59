"""Rejected input."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from aftershock.api.dependencies import RunningService
from aftershock.api.parameters import WithWarnings
from aftershock.model.events import Reason
from aftershock.model.times import NEVER
from aftershock.store.rejections import RejectedInput

router = APIRouter(prefix="/v1/rejections", tags=["ingest"])


class RejectionPage(WithWarnings):
    items: list[RejectedInput]
    next: int | None = Field(description="Pass as `before` for the next page; null on the last.")


@router.get("")
def list_rejections(
    service: RunningService,
    reason: Annotated[list[Reason] | None, Query(description="Repeat for several.")] = None,
    before: Annotated[int, Query(ge=0, le=NEVER, description="Only a lower `seq`.")] = NEVER,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> RejectionPage:
    """Newest first. In a flood, a sample."""
    found = service.store.rejections(reason or (), before, limit + 1)
    return RejectionPage(items=found[:limit], next=found[-2].seq if len(found) > limit else None)
