"""The application: routes over a running service."""

from typing import Any

from fastapi import Depends, FastAPI, Request, status
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse, JSONResponse
from sqlalchemy.exc import OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from aftershock import __version__
from aftershock.api import alerts, days, graph, ingest, intensity, operations, rejections, symbols
from aftershock.api.access import Access
from aftershock.api.dependencies import RETRY_SOON, Problem, require_store
from aftershock.api.gate import Gate
from aftershock.runtime.service import Service
from aftershock.settings import Role
from aftershock.store.database import cause

_INDEX = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Aftershock</title>
<h1>Aftershock</h1>
<ul>
<li><a href="v1/alerts">Alerts</a>
<li><a href="v1/symbols">Symbols</a>
<li><a href="v1/graph">Contagion graph</a>
<li><a href="v1/rejections">Rejected input</a>
<li><a href="metrics">Metrics</a>
<li><a href="docs">API reference</a>
</ul>
"""
_REFUSALS: dict[int | str, dict[str, Any]] = {
    401: {"model": Problem, "description": "No valid token."},
    403: {"model": Problem, "description": "The token's scopes, the Origin or the Host."},
    503: {"model": Problem, "description": "Not just now: ask again."},
}


def create_app(service: Service, access: Access) -> FastAPI:
    app = FastAPI(title="Aftershock", version=__version__, redoc_url=None, responses=_REFUSALS)
    app.state.service = service
    if service.settings.role != Role.WORKER:
        app.include_router(ingest.router)
        for module in (rejections, alerts, symbols, intensity, days, graph):
            app.include_router(module.router, dependencies=[Depends(require_store)])
        app.add_api_route("/", _index, include_in_schema=False)
    app.include_router(operations.router)
    for unavailable in (OperationalError, PoolTimeoutError):
        app.add_exception_handler(unavailable, _store_unavailable)
    limit, gauge = service.settings.max_connections, service.metrics.connections
    app.add_middleware(Gate, access=access, max_connections=limit, gauge=gauge)
    if access.origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=access.origins, allow_methods=["*"], allow_headers=["*"]
        )
    app.openapi()["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    app.openapi()["security"] = [{"token": []}, {}]
    return app


async def _index() -> HTMLResponse:
    return HTMLResponse(_INDEX)


async def _store_unavailable(_request: Request, error: Exception) -> JSONResponse:
    problem = {"detail": f"cannot read the store: {cause(error)}"}
    return JSONResponse(problem, status.HTTP_503_SERVICE_UNAVAILABLE, RETRY_SOON)
