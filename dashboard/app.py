"""The dashboard: an application of its own, with its own guard and error pages."""

from importlib import import_module
from pkgutil import iter_modules

from litestar import Litestar
from litestar.datastructures import State

from dashboard import assets, pages
from dashboard.errors import error_page
from dashboard.guard import check_login
from dashboard.request import RequestContext, finished
from dashboard.templating import create_environment
from gateway.api.request import MAX_BODY_BYTES
from gateway.api.routes import handlers_in
from gateway.core.runtime import Runtime

# Every module in `pages` is served.
_MODULES = [import_module(f"{pages.__name__}.{each.name}") for each in iter_modules(pages.__path__)]
PAGES = [handler for module in _MODULES for handler in handlers_in(vars(module))]


def create_dashboard(runtime: Runtime) -> Litestar:
    return Litestar(
        [assets.asset, *PAGES],
        state=State({"runtime": runtime, "templates": create_environment(runtime.settings)}),
        after_request=finished,
        guards=[check_login],
        request_class=RequestContext,
        request_max_body_size=MAX_BODY_BYTES,
        exception_handlers={Exception: error_page},
        openapi_config=None,
        logging_config=None,
    )
