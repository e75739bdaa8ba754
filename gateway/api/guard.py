"""Checks a request against its route's `access`: a scope, `admin`, `any` token, or `public`.

An agent reaches only the routes that also say `agents=True`.
"""

from typing import Any

from litestar.connection import ASGIConnection
from litestar.handlers import BaseRouteHandler

from gateway.base.errors import NotFound, Unauthenticated
from gateway.base.program import PUBLIC_COMMAND
from gateway.core.access.login import identify_caller
from gateway.core.access.usage import Usage
from gateway.core.runtime import Runtime
from gateway.db.shared_reads import SharedReads
from gateway.model.caller import Caller

_usage = Usage()
_callers = SharedReads[Caller]()


async def check_access(
    connection: ASGIConnection[Any, Any, Any, Any], handler: BaseRouteHandler
) -> None:
    # A route that forgot to say is for admins.
    access = handler.opt.get("access", "admin")
    if access == "public":
        return
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise Unauthenticated(
            f"Send a token as `Authorization: Bearer …`. `{PUBLIC_COMMAND} token` prints one."
        )
    runtime: Runtime = connection.app.state.runtime
    caller = await _callers.get(token, lambda: runtime.db.read(identify_caller, token.strip()))
    if not (caller.is_admin or caller.is_agent):
        await _usage.count(runtime.db, caller.id)
    if caller.is_agent:
        if not handler.opt.get("agents"):
            caller.refuse_agent()
    elif access == "admin":
        caller.require_admin()
    elif access != "any":
        caller.require(access)
    account_id = connection.path_params.get("account_id")
    if account_id and not caller.sees(account_id):
        raise NotFound("account")
    connection.scope["user"] = caller
