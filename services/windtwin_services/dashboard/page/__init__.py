"""The twin's own page: static files that read the JSON API, and so need no token themselves."""

import re
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

_STATIC = Path(__file__).with_name("static")
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
#: The hash of no text: plotly adds an empty style element, and fills it through the CSSOM.
_EMPTY = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_GUARDS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY}; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def page_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    own = {path.name: path for path in _STATIC.iterdir() if path.suffix in _TYPES}
    plotly = f"page/plotly-{version('plotly')}.js"

    @router.get("/")
    def index(request: Request) -> Response:
        text = (_STATIC / "index.html").read_bytes().replace(b"{plotly}", plotly.encode())
        text = text.replace(b"<!-- stand-ins -->", _stand_ins())
        return _revalidated(request, text, "text/html")

    @router.get(f"/{plotly}")
    def plotly_script() -> Response:
        for_ever = {"Cache-Control": "public, max-age=31536000, immutable"}
        return Response(_plotly(), headers=_GUARDS | for_ever, media_type=_TYPES[".js"])

    @router.get("/page/{name}")
    def static_file(request: Request, name: str) -> Response:
        if name not in own:
            raise HTTPException(404)
        return _revalidated(request, own[name].read_bytes(), _TYPES[own[name].suffix])

    return router


def _plotly() -> bytes:
    return (files("plotly") / "package_data" / "plotly.min.js").read_bytes()


@cache
def _stand_ins() -> bytes:
    """Plotly adds inline styles for its street maps, unless it finds their ids in the page.

    The policy would refuse them with an error in the console, and no chart here needs them.
    """
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', _plotly())
    return b"".join(b'<template id="%s"></template>' % id_ for id_ in dict.fromkeys(ids))


def _revalidated(request: Request, content: bytes, media_type: str) -> Response:
    """The browser asks each time, so that an upgrade never leaves it with a mix of versions."""
    tag = f'W/"{sha256(content).hexdigest()[:20]}"'
    headers = _GUARDS | {"Cache-Control": "no-cache", "ETag": tag}
    if request.headers.get("If-None-Match") == tag:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=media_type)
