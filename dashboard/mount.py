"""Hands the dashboard every address that is not the API's."""

import asyncio
from typing import cast

from litestar import route
from litestar.handlers import HTTPRouteHandler
from litestar.types import ASGIApp, Receive, Scope, Send

from gateway.core.runtime import Runtime


def mount(runtime: Runtime) -> HTTPRouteHandler:
    """It is built on the first visit, so that a gateway nobody looks at does not pay for it."""
    building: asyncio.Task[ASGIApp] | None = None

    def build() -> ASGIApp:
        from dashboard.app import create_dashboard

        return create_dashboard(runtime)

    async def hand_over(scope: Scope, receive: Receive, send: Send) -> None:
        nonlocal building
        building = building or asyncio.create_task(asyncio.to_thread(build))
        # Litestar keeps its notes on a request in `state`. The server drops a HEAD's body itself.
        afresh = {**scope, "state": {}, "method": str(scope.get("method")).replace("HEAD", "GET")}
        await (await asyncio.shield(building))(cast("Scope", afresh), receive, send)

    # Not a Litestar mount, which would be tried ahead of the API's routes.
    @route(
        ["/", "/{page_path:path}"],
        http_method=["GET", "HEAD", "POST"],
        access="public",
        include_in_schema=False,
    )
    async def dashboard() -> ASGIApp:
        return hand_over

    return dashboard
