"""The request object of every page, and the answers it can give."""

import asyncio
import hashlib
import re
from collections.abc import Callable
from datetime import UTC, tzinfo
from functools import partial
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from litestar import MediaType, Response

from dashboard.cookies import Flash, Login, clear_cookie, read_cookie, write_cookie
from dashboard.form_bodies import Upload, read_fields
from dashboard.forms import Form
from dashboard.times import Times
from gateway.api.request import ApiRequest
from gateway.db.pages import PageRequest

Html = Response[str]

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


def address(path: str, /, **query: object) -> str:
    """Within the dashboard, so without the public prefix. Empty parameters are left out."""
    given = {name: value for name, value in query.items() if value}
    return f"{path}?{urlencode(given)}" if given else path


def within_dashboard(typed: str) -> str | None:
    """The address, unless a browser could take it for another site's."""
    return typed if re.fullmatch(r"/(?![/\\])[!-~]*", typed) else None


class _Page(Html):
    """A page that is not rendered yet. `finished` gives the answer."""

    def __init__(self, finish: Callable[[], Html]) -> None:
        super().__init__("")
        self.finish = finish


async def finished(response: Html) -> Html:
    """Renders in a thread, since a page full of users' long texts would hold the event loop."""
    return await asyncio.to_thread(response.finish) if isinstance(response, _Page) else response


def finished_at_once(response: Html) -> Html:
    """For an exception handler, which cannot wait."""
    return response.finish() if isinstance(response, _Page) else response


class RequestContext(ApiRequest):
    _fields: list[tuple[str, str | Upload]] | None = None

    @property
    def login_id(self) -> str:
        login = read_cookie(self.runtime, self.cookies, Login)
        return login.id if login else ""

    @property
    def here(self) -> str:
        return address(quote(self.scope["path"]), **dict(self.query_params))

    @property
    def is_refresh(self) -> bool:
        """Whether an open page is asking if it has changed."""
        return "x-refresh" in self.headers

    @property
    def times(self) -> Times:
        """In the zone that the page's script put into a cookie."""
        zone: tzinfo
        try:
            zone = ZoneInfo(self.cookies.get("gateway_zone", "UTC"))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            zone = UTC
        return Times(zone)

    def query(self, name: str) -> str:
        return str(self.query_params.get(name, "")).strip()

    def paging(self, limit: int = 50, name: str = "cursor") -> PageRequest:
        return PageRequest(limit, self.query(name) or None)

    async def submitted(self) -> Form:
        if self._fields is None:
            kind, options = self.content_type
            fields = read_fields(await self.body(), kind, options.get("boundary", ""))
            self._fields = await asyncio.to_thread(list, fields)
        return Form.of_request(self._fields)

    def render(self, template: str, status: int = HTTPStatus.OK, /, **context: Any) -> Html:
        """A page that answers a form at another address passes its own as `here`."""
        return _Page(partial(self._render, template, status, **context))

    def _render(self, template: str, status: int, /, **context: Any) -> Html:
        flash = None if self.is_refresh else read_cookie(self.runtime, self.cookies, Flash)
        shared = {
            "admin": self.scope.get("user"),
            "csrf_token": self.login_id,
            "flash": flash or Flash(),
            "here": self.here,
            "query": dict(self.query_params),
            "template": template,
            "theme": self.cookies.get("gateway_theme"),
            "times": self.times,
        }
        html = self.app.state.templates.get_template(template).render(shared | context)
        version = f'W/"{hashlib.sha256(html.encode()).hexdigest()[:20]}"'
        if self.headers.get("x-refresh") == version:
            html, status = "", HTTPStatus.NO_CONTENT
        return Response(
            html,
            status_code=status,
            media_type=MediaType.HTML,
            headers=_HEADERS | {"ETag": version},
            cookies=[clear_cookie(self.runtime, Flash)] if flash else [],
        )

    def redirect(self, to: str, message: str = "", **flash: Any) -> Html:
        """`message` and the other fields of Flash are for the page at `to`."""
        shown = Flash(message, **flash)
        return Response(
            "",
            status_code=HTTPStatus.SEE_OTHER,
            media_type=MediaType.HTML,
            headers=_HEADERS | {"Location": self.runtime.settings.path_prefix + to},
            cookies=[write_cookie(self.runtime, shown)] if shown != Flash() else [],
        )
