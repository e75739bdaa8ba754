"""The event feed, by long poll."""

import json
from collections.abc import AsyncIterator, Callable
from http import HTTPStatus

import msgspec

from gateway.base.children import Backoff
from gateway.cli.client.api import Client, ClientError, Json, Unreachable, path

NOW = "now"
_WAIT_SECONDS = 25


class _Page(msgspec.Struct):
    # Raw, so that what is forwarded has the bytes that a webhook gets.
    data: list[msgspec.Raw]
    next_cursor: str


class Feed:
    """Follows the gateway's events through its outages, with none missed or repeated."""

    def __init__(
        self, client: Client, after: str, filters: Json, tell: Callable[[str], None]
    ) -> None:
        self.cursor, self._client, self._filters, self._tell = after, client, filters, tell

    async def open(self) -> None:
        """Raises at once, so that a wrong address or filter is not taken for an outage."""
        page = await self._read(0)
        if self.cursor == NOW:
            self.cursor = page.next_cursor

    async def follow(self) -> AsyncIterator[tuple[Json, bytes]]:
        """The cursor passes an event once the next one is asked for."""
        while True:
            page = await self._read_through_outages()
            for body in map(bytes, page.data):
                event = json.loads(body)
                yield event, body
                self.cursor = event["id"]
            self.cursor = page.next_cursor

    async def _read_through_outages(self) -> _Page:
        backoff, lost = Backoff(first=0.2, longest=5), False
        while True:
            try:
                page = await self._read(0 if lost else _WAIT_SECONDS)
            except ClientError as error:
                if not _will_pass(error):
                    raise
                if not lost:
                    self._tell(
                        "Lost the connection to the gateway. Reconnecting; no event will be missed."
                    )
                lost = True
                await backoff.wait()
            else:
                if lost:
                    self._tell("Connected again.")
                return page

    async def _read(self, wait: int) -> _Page:
        query = self._filters | {"after": self.cursor, "wait": wait, "limit": 200}
        answer = await self._client.request("GET", path("events"), query=query, seconds=wait + 15)
        return msgspec.json.decode(answer, type=_Page)


def _will_pass(error: ClientError) -> bool:
    status = error.status or 0
    return isinstance(error, Unreachable) or status == HTTPStatus.TOO_MANY_REQUESTS or status >= 500
