"""The dashboard: an application of its own, with its own guard and error pages."""

from litestar import Litestar
from litestar.datastructures import State

from dashboard import assets
from dashboard.errors import error_page
from dashboard.guard import check_login
from dashboard.pages import (
    accounts,
    admins,
    ai,
    attention_actions,
    audit,
    deliveries,
    inbox,
    inbox_actions,
    login,
    overview,
    start,
    tokens,
    webhook_actions,
    webhooks,
)
from dashboard.request import RequestContext
from dashboard.templating import create_environment
from gateway.api.request import MAX_BODY_BYTES
from gateway.core.runtime import Runtime

PAGES = (
    accounts,
    admins,
    ai,
    audit,
    attention_actions,
    deliveries,
    inbox,
    inbox_actions,
    login,
    overview,
    start,
    tokens,
    webhook_actions,
    webhooks,
)


def create_dashboard(runtime: Runtime) -> Litestar:
    return Litestar(
        [assets.asset, *(handler for page in PAGES for handler in page.HANDLERS)],
        state=State({"runtime": runtime, "templates": create_environment(runtime.settings)}),
        guards=[check_login],
        request_class=RequestContext,
        request_max_body_size=MAX_BODY_BYTES,
        exception_handlers={Exception: error_page},
        openapi_config=None,
        logging_config=None,
    )
