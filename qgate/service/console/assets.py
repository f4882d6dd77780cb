"""Scripts and stylesheets. They are read at the start, so no request can name a file."""

from collections.abc import Iterable
from pathlib import Path

from fastapi import APIRouter, Response
from starlette.exceptions import HTTPException

from qgate.service.access.rules import MAY_LOOK

STATIC = Path(__file__).with_name("static")

_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def asset_router(prefix: str, files: Iterable[Path]) -> APIRouter:
    router = APIRouter(prefix=prefix, include_in_schema=False)
    assets = {
        file.name: (file.read_bytes(), _MEDIA_TYPES[file.suffix])
        for file in files
        if file.suffix in _MEDIA_TYPES
    }

    @router.get("/{name}", dependencies=[MAY_LOOK])
    async def get_asset(name: str) -> Response:
        if name not in assets:
            raise HTTPException(404)
        content, media_type = assets[name]
        return Response(content, media_type=media_type)

    return router
