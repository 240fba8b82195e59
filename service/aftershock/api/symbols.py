"""Live state by symbol, and resetting or removing one."""

import asyncio
import time
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response, status
from pydantic import Field

from aftershock.api.dependencies import NOT_FOUND, RunningService, ask_again, require_symbol, who
from aftershock.api.parameters import WithWarnings, warn
from aftershock.engine.status import SymbolStatus
from aftershock.log.base import WriteError
from aftershock.log.entries import LogEntry
from aftershock.model.events import Batch, EventType
from aftershock.model.reviews import HistoryEntry, Name, Remark
from aftershock.runtime.service import Service
from aftershock.runtime.statuses.reader import Statuses
from aftershock.store.history import note_symbol
from aftershock.store.recent_alerts import RecentAlert, recent_alerts

_WAIT_FOR_WORKER_S, _LOOK_EVERY_S = 5.0, 0.05
_ANSWERS: dict[int | str, dict[str, Any]] = NOT_FOUND | {
    202: {"model": HistoryEntry, "description": "It is in the log, and not yet seen to be done."}
}

router = APIRouter(prefix="/v1/symbols", tags=["symbols"])


class SymbolState(SymbolStatus):
    recent_alert: RecentAlert | None = Field(
        description="Its highest warning since two hours before its last tick."
    )


class SymbolPage(WithWarnings):
    items: list[SymbolState]
    next: str | None = Field(description="Pass as `after` for the next page; null on the last.")


@router.get("")
async def list_symbols(
    service: RunningService, after: str = "", limit: Annotated[int, Query(ge=1, le=10_000)] = 1_000
) -> SymbolPage:
    found = _with_warning(await service.statuses.page(after, limit))
    items = await asyncio.to_thread(_with_alerts, service, found.items)
    return SymbolPage(items=items, next=found.next)


@router.get("/{symbol:path}", responses=NOT_FOUND)
async def get_symbol(symbol: str, service: RunningService) -> SymbolState:
    found = _with_warning(await service.statuses.one(symbol))
    items = found.items or [await asyncio.to_thread(require_symbol, service, symbol)]
    return (await asyncio.to_thread(_with_alerts, service, items))[0]


def _with_warning(found: Statuses) -> Statuses:
    if streams := ", ".join(map(str, found.unanswered)):
        warn(f"stale: no worker answered for stream {streams}, so its last checkpoint is shown")
    return found


def _with_alerts(service: Service, statuses: list[SymbolStatus]) -> list[SymbolState]:
    recent = service.store.transact(recent_alerts, statuses)
    return [
        SymbolState(**vars(each), **each.model_extra or {}, recent_alert=recent.get(each.symbol))
        for each in statuses
    ]


@router.post("/{symbol:path}/reset", responses=_ANSWERS)
async def reset_symbol(
    symbol: str,
    request: Request,
    response: Response,
    service: RunningService,
    by: Name | None = None,
    reason: Remark | None = None,
) -> HistoryEntry:
    """Forget its clock and all that was learnt, so that it warms up again. Its alerts stay."""
    return await _order(service, EventType.RESET, symbol, who(request, by), reason, response)


@router.delete("/{symbol:path}", responses=_ANSWERS)
async def remove_symbol(
    symbol: str,
    request: Request,
    response: Response,
    service: RunningService,
    by: Name | None = None,
    reason: Remark | None = None,
) -> HistoryEntry:
    """The same, and it is no longer listed or counted, until another event comes for it."""
    return await _order(service, EventType.REMOVE, symbol, who(request, by), reason, response)


async def _order(
    service: Service, kind: EventType, symbol: str, by: str, reason: str | None, response: Response
) -> HistoryEntry:
    """It goes through the log, so that it falls between the same ticks after a restart."""
    before = await asyncio.to_thread(require_symbol, service, symbol)
    try:
        await service.log_writer.append(
            LogEntry(Batch.of([symbol], type=kind, ts_ns=[time.time_ns()]))
        )
    except WriteError as error:
        raise ask_again(str(error)) from None
    entry = await asyncio.to_thread(
        service.store.transact, note_symbol, kind.name.lower(), symbol, by, reason
    )
    if not await _is_stored(service, kind, before):
        response.status_code = status.HTTP_202_ACCEPTED
    service.ingestor.forget(symbol, is_removed=kind == EventType.REMOVE)
    return entry


async def _is_stored(service: Service, kind: EventType, before: SymbolStatus) -> bool:
    deadline_s = time.monotonic() + _WAIT_FOR_WORKER_S
    while time.monotonic() < deadline_s:
        await asyncio.sleep(_LOOK_EVERY_S)
        after = await asyncio.to_thread(service.store.symbol, before.symbol)
        if not after or after.trades + after.quotes < before.trades + before.quotes:
            return True
        # A symbol whose ticks were all rejected has counts of zero before a reset too.
        is_fresh = after.status == "warming up" and not after.trades + after.quotes
        if kind == EventType.RESET and is_fresh:
            return True
    return False
