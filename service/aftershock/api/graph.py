"""The contagion graph."""

from fastapi import APIRouter

from aftershock.api.dependencies import RunningService
from aftershock.model.graph import Graph

router = APIRouter(prefix="/v1/graph", tags=["graph"])


@router.get("")
def get_graph(service: RunningService) -> Graph:
    """The edges that have raised an alert, and that their group's last fit still supports."""
    return service.store.graph()
