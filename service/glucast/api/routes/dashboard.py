"""Serves the dashboard's files."""

from functools import cache
from pathlib import Path

from fastapi import APIRouter, Response

from glucast.api.problems import ProblemError
from glucast.dashboard import STATIC

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # The browser then refuses to turn any string into markup.
    "require-trusted-types-for 'script'",
)
_HEADERS = {"content-security-policy": "; ".join(_POLICY), "referrer-policy": "no-referrer"}


@router.api_route("/", methods=["GET", "HEAD"])
async def get_page() -> Response:
    return Response(_files()["index.html"], headers=_HEADERS, media_type=_MEDIA_TYPES[".html"])


@router.get("/dashboard/{name}")
async def get_asset(name: str) -> Response:
    if name not in _files():
        raise ProblemError(404, "path: the dashboard has no such file")
    return Response(_files()[name], headers=_HEADERS, media_type=_MEDIA_TYPES[Path(name).suffix])


@cache
def _files() -> dict[str, bytes]:
    found = STATIC.iterdir()
    return {path.name: path.read_bytes() for path in found if path.suffix in _MEDIA_TYPES}
