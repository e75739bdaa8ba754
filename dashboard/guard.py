"""Lets in people who are logged in, and forms that came from the dashboard itself.

An agent reaches the inbox, and the pages that say `agents=True`.
"""

import hmac
from typing import Any, cast
from urllib.parse import urlsplit

from litestar.connection import ASGIConnection
from litestar.handlers import BaseRouteHandler

from dashboard.cookies import Login, read_cookie
from dashboard.request import RequestContext
from gateway.base.errors import Forbidden, NotFound, Unauthenticated
from gateway.core.access.login import admin_for_jwt, has_logged_out
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller


async def check_login(
    connection: ASGIConnection[Any, Any, Any, Any], handler: BaseRouteHandler
) -> None:
    request = cast("RequestContext", connection)
    is_form = request.method == "POST"
    if is_form and not _is_from_here(request):
        raise Forbidden("This form was sent from another site, so nothing was changed.")
    if handler.opt.get("public"):
        return
    if not (login := read_cookie(request.runtime, request.cookies, Login)):
        raise Unauthenticated("Log in first.")
    request.scope["user"] = await request.runtime.db.read(_admin_of, login)
    if request.caller.is_agent:
        _check_agent(request, handler)
    if is_form:
        token = (await request.submitted()).text("csrf_token")
        if not hmac.compare_digest(token.encode(), login.id.encode()):
            raise Forbidden("This form is from an earlier login. Reload its page and try again.")


def _check_agent(request: RequestContext, handler: BaseRouteHandler) -> None:
    in_inbox = all(path.split("/")[1] == "inbox" for path in handler.paths)
    if not handler.opt.get("agents", in_inbox):
        request.caller.refuse_agent("This page")
    account_id = request.path_params.get("account_id")
    if account_id and not request.caller.sees(account_id):
        raise NotFound("account")


def _admin_of(tx: Transaction, login: Login) -> Caller:
    if has_logged_out(tx, login.id):
        raise Unauthenticated("This login has ended.")
    return admin_for_jwt(tx, login.jwt)


def _is_from_here(request: RequestContext) -> bool:
    """Browsers send `Sec-Fetch-Site` over HTTPS and to localhost, and `Origin` everywhere."""
    if site := request.headers.get("sec-fetch-site"):
        return site in ("same-origin", "none")
    origin = request.headers.get("origin")
    ours = (request.headers.get("host"), urlsplit(request.runtime.settings.public_url).netloc)
    return origin is None or origin.partition("://")[2] in ours
