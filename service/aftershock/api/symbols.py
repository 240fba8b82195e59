"""Live state by symbol."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from aftershock.api.dependencies import NOT_FOUND, RunningService, require_symbol
from aftershock.engine.status import SymbolStatus

router = APIRouter(prefix="/v1/symbols", tags=["symbols"])


class SymbolPage(BaseModel):
    items: list[SymbolStatus]
    next: str | None = Field(description="Pass as `after` for the next page; null on the last.")


@router.get("")
def list_symbols(
    service: RunningService, after: str = "", limit: Annotated[int, Query(ge=1, le=10_000)] = 1_000
) -> SymbolPage:
    found = service.store.symbols(after, limit + 1)
    return SymbolPage(
        items=found[:limit], next=found[limit - 1].symbol if len(found) > limit else None
    )


@router.get("/{symbol:path}", responses=NOT_FOUND)
def get_symbol(symbol: str, service: RunningService) -> SymbolStatus:
    return require_symbol(service, symbol)
