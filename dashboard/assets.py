"""Styles, scripts and icons. Their address changes with their content, so browsers keep them."""

import hashlib
from pathlib import Path

from litestar import Response, get
from litestar.exceptions import NotFoundException
from litestar.params import FromPath

_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {
    path.name: (path.read_bytes(), _MEDIA_TYPES[path.suffix])
    for path in sorted(Path(__file__).with_name("static").iterdir())
    if path.suffix in _MEDIA_TYPES
}
VERSION = hashlib.sha256(b"".join(content for content, _ in _FILES.values())).hexdigest()[:10]


@get("/static/{version:str}/{name:str}", public=True)
async def asset(version: FromPath[str], name: FromPath[str]) -> Response[bytes]:
    if name not in _FILES:
        raise NotFoundException
    content, media_type = _FILES[name]
    # During an upgrade, another process may have named a version that this one does not have.
    keep = "public, max-age=31536000, immutable" if version == VERSION else "no-store"
    headers = {"Cache-Control": keep, "X-Content-Type-Options": "nosniff"}
    return Response(content, media_type=media_type, headers=headers)
