"""The console's first page, in one call."""

from typing import Annotated

from fastapi import APIRouter, Query

from aftershock.api.dependencies import RunningService
from aftershock.model.times import NEVER
from aftershock.store.overview import Overview, overview

router = APIRouter(prefix="/v1/overview", tags=["review"])

_Seen = Annotated[int, Query(ge=0, le=NEVER, description="The last `seq` that you have seen.")]


@router.get("")
def get_overview(
    service: RunningService, after: _Seen = 0, rejections_after: _Seen = 0
) -> Overview:
    """The incidents since you last looked, by score, and the health of the input."""
    return service.store.transact(overview, after, rejections_after)
