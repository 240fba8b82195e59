"""The application: routes over a running service."""

from fastapi import FastAPI
from fastapi.responses import HTMLResponse

from aftershock import __version__
from aftershock.api import alerts, days, graph, ingest, intensity, operations, symbols
from aftershock.runtime.service import Service

_INDEX = """<!doctype html><html lang="en"><meta charset="utf-8"><title>Aftershock</title>
<h1>Aftershock</h1>
<ul>
<li><a href="v1/alerts">Alerts</a>
<li><a href="v1/symbols">Symbols</a>
<li><a href="v1/graph">Contagion graph</a>
<li><a href="metrics">Metrics</a>
<li><a href="docs">API reference</a>
</ul>
"""


def create_app(service: Service) -> FastAPI:
    app = FastAPI(title="Aftershock", version=__version__, redoc_url=None)
    app.state.service = service
    for module in (ingest, alerts, symbols, intensity, days, graph, operations):
        app.include_router(module.router)

    @app.get("/", include_in_schema=False)
    async def index() -> HTMLResponse:
        return HTMLResponse(_INDEX)

    return app
