"""Serving the console."""

from fastapi import APIRouter, HTTPException, Request, Response, status
from fastapi.responses import FileResponse

from aftershock.console import FILES

_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
)
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html"}

router = APIRouter(include_in_schema=False)


@router.get("/")
def index(request: Request) -> Response:
    return asset("index.html", request)


@router.get("/console/{name}")
def asset(name: str, request: Request) -> Response:
    if not (path := FILES.get(name)):
        raise HTTPException(status.HTTP_404_NOT_FOUND)
    headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
    response = FileResponse(
        path, headers=headers, media_type=_MEDIA_TYPES[path.suffix], stat_result=path.stat()
    )
    is_unchanged = request.headers.get("if-none-match") == response.headers["etag"]
    return Response(status_code=status.HTTP_304_NOT_MODIFIED) if is_unchanged else response
