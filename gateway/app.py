"""The web application: the API and the dashboard."""

from typing import Any

from litestar import Litestar, Router
from litestar.datastructures import State
from litestar.di import Provide
from litestar.types import ASGIApp
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from dashboard.mount import mount
from gateway.api import openapi
from gateway.api.errors import error_response
from gateway.api.fast_path import with_fast_path
from gateway.api.guard import check_access
from gateway.api.paths import with_path_aliases
from gateway.api.query_names import check_query
from gateway.api.request import MAX_BODY_BYTES, ApiRequest, page_request
from gateway.api.routes import (
    access,
    accounts,
    ai,
    broadcasts,
    chatwoot,
    directory,
    erasure,
    events,
    health,
    media,
    messages,
    meta,
    metrics,
    opt_outs,
    profile,
    sandbox,
    templates,
    webhooks,
)
from gateway.core.receiving.meta_webhooks import Receiver
from gateway.core.runtime import Runtime


def create_app(runtime: Runtime) -> ASGIApp:
    receiver, settings = Receiver(runtime), runtime.settings
    app: Any = create_routes(runtime, receiver)
    app = ProxyHeadersMiddleware(app, list(settings.trusted_proxies))
    return with_path_aliases(with_fast_path(app, receiver), settings.path_prefix)


def create_routes(runtime: Runtime, receiver: Receiver) -> Litestar:
    api = Router(
        "/v1",
        guards=[check_access, check_query],
        route_handlers=[
            access.router,
            accounts.router,
            sandbox.router,
            templates.router,
            messages.router,
            broadcasts.router,
            opt_outs.router,
            media.router,
            directory.router,
            profile.router,
            erasure.router,
            events.router,
            webhooks.router,
            ai.router,
            chatwoot.router,
        ],
    )
    return Litestar(
        [
            api,
            meta.create_router(receiver),
            health.router,
            metrics.router,
            openapi.router,
            mount(runtime),
        ],
        state=State({"runtime": runtime}),
        dependencies={"page": Provide(page_request, sync_to_thread=False)},
        request_class=ApiRequest,
        request_max_body_size=MAX_BODY_BYTES,
        exception_handlers={Exception: error_response},
        openapi_config=openapi.CONFIG,
        logging_config=None,
    )
