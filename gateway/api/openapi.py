"""The OpenAPI document: what Litestar reads from the routes, with our errors and access rules."""

from functools import cache
from typing import Any

import msgspec
from litestar import Litestar, get
from litestar.openapi import OpenAPIConfig
from litestar.openapi.plugins import JsonRenderPlugin
from litestar.routes import HTTPRoute

from gateway import __version__
from gateway.api.errors import ErrorBody
from gateway.api.request import ApiRequest
from gateway.events.schemas import describe_events

CONFIG = OpenAPIConfig(
    title="WhatsApp Gateway",
    version=__version__,
    description="Every `/v1` route also answers under `/api/v1`.",
    use_handler_docstrings=True,
    path="/_schema",
    # With none named, Litestar would serve all its viewers, which load scripts from a CDN.
    render_plugins=[JsonRenderPlugin()],
    root_schema_site=None,
)


@cache
def document(app: Litestar) -> dict[str, Any]:
    spec: dict[str, Any] = app.openapi_schema.to_schema()
    (error,), schemas = msgspec.json.schema_components(
        [ErrorBody], ref_template="#/components/schemas/{name}"
    )
    spec["components"]["schemas"] |= schemas
    spec["components"]["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}
    spec["servers"] = [{"url": app.state.runtime.settings.public_url}]
    failure = {"description": "An error.", "content": {"application/json": {"schema": error}}}
    for route in app.routes:
        if not isinstance(route, HTTPRoute):
            continue
        for method, operation in spec["paths"].get(route.path_format, {}).items():
            handler = route.route_handler_map[method.upper()][0]
            access = handler.opt.get("access", "admin")
            # A webhook route has two paths, and each needs an id of its own.
            of_account = len(handler.paths) > 1 and "{account_id}" in route.path_format
            operation["operationId"] = handler.handler_name + ("_of_account" if of_account else "")
            operation["summary"] = handler.handler_name.replace("_", " ").capitalize()
            operation["x-access"] = access
            operation["security"] = [] if access == "public" else [{"bearer": []}]
            operation["responses"].pop("400", None)
            operation["responses"]["default"] = failure
    describe_events(spec)
    return spec


@get("/schema/openapi.json", include_in_schema=False)
async def openapi_document(request: ApiRequest) -> dict[str, Any]:
    return document(request.app)
