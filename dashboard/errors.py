"""What a browser gets when a page or an action fails."""

import re
from http import HTTPStatus
from typing import Any, cast

from litestar import Request

from dashboard.pages.login import login_page
from dashboard.request import Html, RequestContext, address, finished_at_once, within_dashboard
from gateway.api.errors import as_gateway_error
from gateway.base.errors import Forbidden, Unauthenticated

_NOTHING_HERE = "There is nothing at this address. It may have been deleted, or the link is wrong."


def error_page(connection: Request[Any, Any, Any], raised: Exception) -> Html:
    request = cast("RequestContext", connection)
    error = as_gateway_error(request, raised)
    back = _page_before(request) if request.method == "POST" else None
    if isinstance(error, Unauthenticated):
        if request.scope["path"] == "/":
            return finished_at_once(login_page(request))
        return request.redirect(
            address("/", next=back if request.method == "POST" else request.here)
        )
    if isinstance(error, Forbidden) and (request.method, request.scope["path"]) == ("GET", "/"):
        return request.redirect("/inbox")  # An agent's first page.
    message = " ".join(detail.message for detail in error.details) or error.message
    if error.status in (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED):
        message = _NOTHING_HERE
    elif back and not isinstance(error, Forbidden):
        return request.redirect(back, message[:500], tone="bad")
    title = "Page not found" if message == _NOTHING_HERE else "That did not work"
    return finished_at_once(
        request.render("error.html", error.status, code=error.status, title=title, message=message)
    )


def _page_before(request: RequestContext) -> str | None:
    prefix = re.escape(request.runtime.settings.path_prefix)
    return within_dashboard(
        re.sub(rf"^https?://[^/]+{prefix}", "", request.headers.get("referer", ""))
    )
