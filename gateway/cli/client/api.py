"""The HTTP API, as the command line and the MCP server call it."""

import json
from collections.abc import Awaitable, Callable, Mapping, Sequence
from http import HTTPStatus
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode

if TYPE_CHECKING:  # aiohttp loads only when a command runs, so that its `--help` is quick.
    from gateway.base.outbound.client import Answer

Json = dict[str, Any]

_MAX_ANSWER_BYTES = 256 << 20
_MAX_PAGE = 200
_JSON = "application/json"


class ClientError(Exception):
    """Its text names the cause and the fix. `status` is the API's, where the API refused."""

    def __init__(
        self, code: str, message: str, details: Sequence[Json] = (), status: int | None = None
    ) -> None:
        super().__init__(message)
        self.code, self.message, self.details, self.status = code, message, list(details), status
        self.detail_lines = [
            f"{each['field']}: {each['message']}" for each in details if each["message"] != message
        ]
        # A validation error's message is its details, run together.
        self.repeats_details = message == " ".join(self.detail_lines)


class Unreachable(ClientError):
    """No gateway answered. A request that changes something may still have reached it."""

    def __init__(self, message: str) -> None:
        super().__init__("GATEWAY_UNREACHABLE", message)


def path(*segments: str) -> str:
    """Whatever a segment holds, it stays one segment."""
    if any(not segment.strip(".") for segment in segments):
        raise ClientError("VALIDATION_ERROR", "An id is empty. Give it in full.")
    return "/v1/" + "/".join(quote(segment, safe="@", errors="replace") for segment in segments)


class Client:
    """Every call raises ClientError. `renew_token` replaces a token that the gateway refuses."""

    def __init__(
        self, url: str, token: str, renew_token: Callable[[], Awaitable[str]] | None = None
    ) -> None:
        from gateway.base.outbound.client import Outbound

        self.url, self._token, self._renew_token = url, token, renew_token
        self._outbound = Outbound()

    async def get(self, route: str, **query: Any) -> Any:
        return await self.call("GET", route, query=query)

    async def post(self, route: str, **fields: Any) -> Any:
        return await self.call("POST", route, fields)

    async def scopes(self) -> list[str]:
        scopes: list[str] = (await self.get(path("auth", "me")))["scopes"]
        return scopes

    async def rows(self, route: str, most: int | None = None, **query: Any) -> list[Json]:
        """The rows of a list, over as many pages as it takes."""
        found: list[Json] = []
        cursor = None
        while True:
            limit = min(most - len(found), _MAX_PAGE) if most else _MAX_PAGE
            page = await self.get(route, limit=limit, cursor=cursor, **query)
            found += page["data"]
            cursor = page["next_cursor"]
            if not cursor or len(found) == most:
                return found

    async def call(
        self,
        method: str,
        route: str,
        fields: Json | None = None,
        *,
        query: Json | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Any:
        """JSON in and out. Fields and query parameters that are None are left out."""
        body = None if fields is None else json.dumps(_given(fields)).encode()
        answer = await self.request(method, route, lambda: body, query=query, headers=headers)
        return json.loads(answer) if answer else None

    async def request(
        self,
        method: str,
        route: str,
        make_body: Callable[[], Any] = lambda: None,
        *,
        query: Json | None = None,
        headers: Mapping[str, str] | None = None,
        seconds: float = 60,
        answer_type: str = _JSON,
    ) -> bytes:
        """The bytes of a success. The body is made anew when the token had to be renewed."""
        from gateway.base.outbound.failures import NoAnswer

        parameters = urlencode(_given(query or {}), errors="replace")

        async def ask() -> "Answer":
            try:
                return await self._outbound.request(
                    method,
                    self.url + route + (parameters and f"?{parameters}"),
                    guard=None,
                    seconds=seconds,
                    max_bytes=_MAX_ANSWER_BYTES,
                    headers={
                        "Authorization": f"Bearer {self._token}",
                        "Content-Type": _JSON,
                        **(headers or {}),
                    },
                    body=make_body(),
                )
            except NoAnswer as error:
                advice = "Start the gateway, or set GATEWAY_URL to its address."
                raise Unreachable(f"{error} {advice}" if not error.sent else str(error)) from None

        answer = await ask()
        if answer.status == HTTPStatus.UNAUTHORIZED and self._renew_token:
            self._token = await self._renew_token()
            answer = await ask()
        is_ours = answer.headers.get("Content-Type", "").startswith(answer_type)
        if answer.status == HTTPStatus.NO_CONTENT or (is_ours and 200 <= answer.status < 300):
            return answer.body
        raise _refusal(answer)

    async def aclose(self) -> None:
        await self._outbound.aclose()


def _given(values: Json) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def _refusal(answer: "Answer") -> ClientError:
    try:
        error = json.loads(answer.body)["error"]
        return ClientError(error["code"], error["message"], error["details"], answer.status)
    except (ValueError, LookupError, TypeError):
        moved = answer.headers.get("Location")
        return Unreachable(
            f"The answer ({answer.status}{f', go to {moved}' if moved else ''}) is not the "
            "gateway's. Check GATEWAY_URL, and any proxy in front of the gateway."
        )
