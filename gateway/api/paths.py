"""Lets every route answer with and without the public path prefix, and under `/api/v1`.

A blank query parameter, as forms and URL templates leave them, counts as not given.
The health checks also answer HEAD, which is what uptime monitors send.
"""

from typing import cast

from litestar.types import ASGIApp, Receive, Scope, Send

_HEALTH_CHECKS = ("/healthz", "/readyz")


def with_path_aliases(app: ASGIApp, prefix: str) -> ASGIApp:
    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"]
        if prefix and (path == prefix or path.startswith(prefix + "/")):
            path = path.removeprefix(prefix) or "/"
        scope["path"] = path.removeprefix("/api") if path.startswith("/api/v1/") else path
        if query := scope["query_string"]:
            scope["query_string"] = b"&".join(p for p in query.split(b"&") if p.partition(b"=")[2])
        if path in _HEALTH_CHECKS and scope.get("method") == "HEAD":
            # A copy: the server leaves the body out by the method in its own.
            scope = cast(Scope, {**scope, "method": "GET"})
        await app(scope, receive, send)

    return route
