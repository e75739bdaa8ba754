"""The web application: the API and the dashboard."""

from typing import Any

from litestar import Litestar, Router
from litestar.datastructures import State
from litestar.di import Provide
from litestar.types import ASGIApp
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from dashboard.mount import mount
from gateway.accounts import routes as accounts
from gateway.accounts import unhandled
from gateway.ai import routes as ai
from gateway.api import health, openapi
from gateway.api.errors import error_response
from gateway.api.paths import with_path_aliases
from gateway.api.request import MAX_BODY_BYTES, ApiRequest, page_request
from gateway.audit import routes as audit
from gateway.auth import routes as auth
from gateway.auth.guard import check_access
from gateway.connectors.meta import routes as meta
from gateway.connectors.meta.express import with_express_lane
from gateway.connectors.meta.receiving import Receiver
from gateway.connectors.sandbox import routes as sandbox
from gateway.directory import routes as directory
from gateway.events import routes as events
from gateway.media import routes as media
from gateway.messages import routes as messages
from gateway.metrics import routes as metrics
from gateway.runtime import Runtime
from gateway.templates import routes as templates
from gateway.upkeep import routes as upkeep
from gateway.webhooks import routes as webhooks


def create_app(runtime: Runtime) -> ASGIApp:
    receiver, settings = Receiver(runtime), runtime.settings
    app: Any = create_routes(runtime, receiver)
    app = ProxyHeadersMiddleware(app, list(settings.trusted_proxies))
    return with_path_aliases(with_express_lane(app, receiver), settings.path_prefix)


def create_routes(runtime: Runtime, receiver: Receiver) -> Litestar:
    api = Router(
        "/v1",
        guards=[check_access],
        route_handlers=[
            auth.router,
            audit.router,
            accounts.router,
            unhandled.router,
            sandbox.router,
            templates.router,
            messages.router,
            media.router,
            directory.router,
            upkeep.router,
            events.router,
            webhooks.router,
            ai.router,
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
