"""Calls Meta's Graph API."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode

import aiohttp
import msgspec

from gateway import __version__
from gateway.base.outbound.client import Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.connectors.meta.graph_errors import read_error
from gateway.connectors.meta.json_fields import Fields, decode
from gateway.model.failures import ConnectorError, later, unknown

_SECONDS = 20
_UPLOAD_SECONDS = 90
_MAX_ANSWER_BYTES = 8 << 20
_STOPPED = "The gateway stopped before Meta answered."


@dataclass
class Graph:
    """Each call gives the answer's JSON object, or raises ConnectorError."""

    outbound: Outbound
    url: str
    token: str | None = field(repr=False)
    _closed: asyncio.Event = field(default_factory=asyncio.Event, init=False, repr=False)
    _calls: set[asyncio.Timeout] = field(default_factory=set, init=False, repr=False)

    def close(self) -> None:
        """Fails the calls under way, and any later one."""
        self._closed.set()
        while self._calls:
            self._calls.pop().reschedule(0)

    def headers(self, *, with_token: bool) -> dict[str, str]:
        # Meta's schema refuses the HTTP library's own name.
        headers = {"User-Agent": f"WhatsAppGateway/{__version__}"}
        if with_token and self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        return headers

    async def get(self, *path: str, **query: str) -> Fields:
        return await self._call("GET", path, query)

    async def delete(self, *path: str, **query: str) -> Fields:
        return await self._call("DELETE", path, query)

    async def post(self, *path: str, body: Fields, repeatable: bool = True) -> Fields:
        """Unless `repeatable`, a call that may have been carried out fails as `unknown`."""
        return await self._call("POST", path, {}, msgspec.json.encode(body), repeatable=repeatable)

    async def upload(self, *path: str, form: aiohttp.FormData) -> Fields:
        return await self._call("POST", path, {}, form, seconds=_UPLOAD_SECONDS)

    async def _call(
        self,
        method: str,
        path: tuple[str, ...],
        query: Mapping[str, str],
        body: bytes | aiohttp.FormData | None = None,
        *,
        repeatable: bool = True,
        seconds: float = _SECONDS,
    ) -> Fields:
        url = "/".join((self.url, *(quote(segment, safe="") for segment in path)))
        try:
            return await self._exchange(
                method, f"{url}?{urlencode(query)}" if query else url, body, seconds
            )
        except ConnectorError as error:
            if repeatable and error.outcome == "unknown":
                error.outcome = "later"
            raise

    async def _exchange(self, method: str, url: str, body: Any, seconds: float) -> Fields:
        headers = self.headers(with_token=True)
        if isinstance(body, bytes):
            headers["Content-Type"] = "application/json"
        try:
            async with self._until_closed() as left:
                answer = await self.outbound.request(
                    method,
                    url,
                    guard=None,
                    seconds=seconds,
                    max_bytes=_MAX_ANSWER_BYTES,
                    headers=headers,
                    body=body,
                    left=left,
                )
        except NoAnswer as error:
            fail = unknown if error.sent else later
            raise fail("unreachable", f"Meta's Graph API did not answer. {error}") from error
        result = decode(answer.body)
        if not 200 <= answer.status < 300 or (isinstance(result, dict) and result.get("error")):
            raise read_error(answer)
        if not isinstance(result, dict):
            raise bad_answer()
        return result

    @asynccontextmanager
    async def _until_closed(self) -> AsyncIterator[asyncio.Event]:
        """Gives the event by which the call tells that its request has left."""
        if self._closed.is_set():
            raise later("interrupted", _STOPPED)
        left, call = asyncio.Event(), asyncio.timeout(None)
        try:
            async with call:
                self._calls.add(call)
                yield left
        except TimeoutError:
            raise (unknown if left.is_set() else later)("interrupted", _STOPPED) from None
        finally:
            self._calls.discard(call)


def bad_answer() -> ConnectorError:
    return unknown("bad_answer", "The answer was not that of Meta's Graph API. Check its URL.")
