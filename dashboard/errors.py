"""What a browser gets when a page or an action fails."""

import re
from http import HTTPStatus
from typing import Any, cast

from litestar import Request

from dashboard.pages.login import login_page
from dashboard.request import Html, RequestContext, address, within_dashboard
from gateway.api.errors import as_gateway_error
from gateway.base.errors import Forbidden, Unauthenticated

_NOTHING_HERE = "There is nothing at this address. It may have been deleted, or the link is wrong."


def error_page(request: Request[Any, Any, Any], raised: Exception) -> Html:
    visit = cast("RequestContext", request)
    error = as_gateway_error(request, raised)
    back = _page_before(visit) if visit.method == "POST" else None
    if isinstance(error, Unauthenticated):
        if visit.scope["path"] == "/":
            return login_page(visit)
        return visit.redirect(address("/", next=back if visit.method == "POST" else visit.here))
    message = " ".join(detail.message for detail in error.details) or error.message
    if error.status in (HTTPStatus.NOT_FOUND, HTTPStatus.METHOD_NOT_ALLOWED):
        message = _NOTHING_HERE
    elif back and not isinstance(error, Forbidden):
        return visit.redirect(back, message[:500], tone="bad")
    title = "Page not found" if message == _NOTHING_HERE else "That did not work"
    return visit.render("error.html", error.status, code=error.status, title=title, message=message)


def _page_before(visit: RequestContext) -> str | None:
    prefix = re.escape(visit.runtime.settings.path_prefix)
    return within_dashboard(
        re.sub(rf"^https?://[^/]+{prefix}", "", visit.headers.get("referer", ""))
    )
