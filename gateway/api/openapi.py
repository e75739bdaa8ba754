"""The OpenAPI document: what Litestar reads from the routes, with our errors and access rules."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from http import HTTPStatus
from typing import Any

from litestar import Litestar, Router, get
from litestar.exceptions import NotFoundException
from litestar.openapi import OpenAPIConfig
from litestar.openapi.plugins import JsonRenderPlugin
from litestar.routes import HTTPRoute

from gateway import __version__
from gateway.api import schemas
from gateway.api.errors import ErrorBody
from gateway.api.event_schemas import describe_events
from gateway.api.reference.page import reference_file, reference_page
from gateway.api.reference.texts import add_texts
from gateway.api.request import ApiRequest
from gateway.api.schemas import Json
from gateway.base.program import PUBLIC_COMMAND


def _hide(*_: object) -> None:
    raise NotFoundException


CONFIG = OpenAPIConfig(
    title="WhatsApp Gateway",
    version=__version__,
    description="Every `/v1` route also answers under `/api/v1`. An operation's `x-access` is the "
    "scope that it needs. To try one, give a token under Authorize.",
    use_handler_docstrings=True,
    # Litestar insists on routes of its own, for its raw document and viewers that need a CDN.
    openapi_router=Router("/_schema", route_handlers=[], guards=[_hide], include_in_schema=False),
    render_plugins=[JsonRenderPlugin()],
    root_schema_site=None,
)

_BEARER = {
    "type": "http",
    "scheme": "bearer",
    "description": f"A token from the dashboard, or an admin JWT from `{PUBLIC_COMMAND} token`.",
}
# In the order in which a newcomer needs them. Any other tag follows.
_FIRST_TAGS = ("Accounts", "Messages", "Media", "Webhooks", "Events", "Sandbox", "Access")
_PROPER_NAMES = {"ai": "AI", "qr": "QR", "meta": "Meta"}
# Building takes long enough to hold up messages. With one thread, many askers share one build.
_BUILDER = ThreadPoolExecutor(1)


@cache
def document(app: Litestar) -> Json:
    spec: Json = app.openapi_schema.to_schema()
    error: Json = {}
    failure = {"description": "An error.", "content": {"application/json": error}}
    bodies: list[tuple[Any, Json]] = [(ErrorBody, error)]
    for route in app.routes:
        if not isinstance(route, HTTPRoute):
            continue
        for method, operation in spec["paths"].get(route.path_format, {}).items():
            handler = route.route_handler_map[method.upper()][0]
            access = handler.opt.get("access", "admin")
            # A webhook route has two paths, and each needs an id of its own.
            of_account = len(handler.paths) > 1 and "{account_id}" in route.path_format
            operation["operationId"] = handler.handler_name + ("_of_account" if of_account else "")
            operation["summary"] = _summary(handler.handler_name)
            operation["x-access"] = access
            operation["x-agents"] = handler.opt.get("agents", False)
            operation["security"] = [] if access == "public" else [{"bearer": []}]
            operation["responses"].pop("400", None)
            for status, response in operation["responses"].items():
                response["description"] = HTTPStatus(int(status)).phrase
            operation["responses"]["default"] = failure
            schemas.mend_parameters(handler, operation)
            bodies += schemas.bodies_of(handler, operation)
    spec["components"] = {
        "schemas": schemas.fill_in(bodies),
        "securitySchemes": {"bearer": _BEARER},
    }
    spec["servers"] = [{"url": app.state.runtime.settings.public_url}]
    spec["tags"] = [{"name": name} for name in _FIRST_TAGS]
    describe_events(spec)
    schemas.describe_changes(spec)
    schemas.state_list_limits(spec)
    add_texts(spec)
    return spec


def _summary(handler_name: str) -> str:
    words = " ".join(_PROPER_NAMES.get(word, word) for word in handler_name.split("_"))
    return words[0].upper() + words[1:]


@get("/schema/openapi.json", include_in_schema=False)
async def openapi_document(request: ApiRequest) -> Json:
    return await asyncio.get_running_loop().run_in_executor(_BUILDER, document, request.app)


router = Router("/", route_handlers=[openapi_document, reference_page, reference_file])
