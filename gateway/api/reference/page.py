"""Swagger UI, with nothing fetched from another host."""

from html import escape
from importlib.metadata import distribution
from pathlib import Path
from string import Template

from litestar import Response, get
from litestar.exceptions import NotFoundException
from litestar.params import FromPath

from gateway import __version__
from gateway.api.request import ApiRequest

_HERE = Path(__file__).parent
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_SWAGGER_FILES = {"swagger-ui.js": "swagger_bundle.js", "swagger-ui.css": "swagger_style.css"}


@get("/schema", media_type="text/html", include_in_schema=False, sync_to_thread=True)
def reference_page(request: ApiRequest) -> Response[str]:
    page = Template((_HERE / "page.html").read_text(encoding="utf-8")).substitute(
        prefix=escape(request.runtime.settings.path_prefix), version=__version__
    )
    return Response(page, headers={"Content-Security-Policy": _POLICY})


@get("/schema/{name:str}", include_in_schema=False, sync_to_thread=True)
def reference_file(name: FromPath[str]) -> Response[bytes]:
    if name == "page.js":
        path = _HERE / name
    elif name in _SWAGGER_FILES:
        # Not imported: that would keep 9 MB of scripts in memory, for three viewers.
        path = Path(str(distribution("offapi").locate_file(f"offapi/{_SWAGGER_FILES[name]}")))
    else:
        raise NotFoundException
    return Response(
        path.read_bytes(),
        media_type="text/css" if name.endswith(".css") else "text/javascript",
        headers={"Cache-Control": "public, max-age=86400", "X-Content-Type-Options": "nosniff"},
    )
