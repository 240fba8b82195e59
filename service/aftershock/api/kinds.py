"""The kinds of alert."""

from fastapi import APIRouter

from aftershock.engine.kinds import KINDS, KindDescription

router = APIRouter(prefix="/v1/kinds", tags=["alerts"])


@router.get("")
async def list_kinds() -> list[KindDescription]:
    """Each kind that this service can raise, with its title and an explanation of its test."""
    return list(KINDS.values())
