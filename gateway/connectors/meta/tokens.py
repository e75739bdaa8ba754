"""Learns when an access token expires, and renews it where Meta allows."""

import hashlib
import re

from msgspec import Struct

from gateway.base import clock
from gateway.connectors.meta.graph import Graph, bad_answer
from gateway.connectors.meta.json_fields import Fields, fields, identifier, moment, number, text

LIFETIME = 60 * clock.DAY
_RENEW_BEFORE, _WARN_BEFORE = 30 * clock.DAY, 7 * clock.DAY


class Token(Struct, kw_only=True):
    """What is known of the token in an account's config. Another token starts afresh."""

    # The `digest` of that token.
    given: str
    renewed: str | None = None
    app_id: str | None = None
    # None: never, or not known.
    expires_at: int | None = None
    # Whether Meta has said when it expires.
    is_dated: bool = False
    # The coexistence syncs that were made for the signup which gave it.
    synced: list[str] = []

    def expires_within(self, duration: int) -> bool:
        return self.expires_at is not None and self.expires_at - clock.now() < duration

    def needs_renewal(self) -> bool:
        return self.expires_within(_RENEW_BEFORE)

    def warning(self) -> str | None:
        if not self.expires_within(_WARN_BEFORE):
            return None
        return (
            f"Its access token expires at {clock.iso(self.expires_at)}, and could not be renewed. "
            "Make a new token at Meta and save it as the account's config.access_token."
        )


def digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def expiry_in(answer: Fields) -> int | None:
    """For an answer that gives a token."""
    seconds = number(answer.get("expires_in")) or 0
    return clock.now() + int(seconds * clock.SECOND) if 0 < seconds < 10**9 else None


async def inspect(token: Token, graph: Graph, app_secret: str) -> None:
    """Asks as the app where its id is known: not every token may inspect itself."""
    as_app = token.app_id and Graph(graph.outbound, graph.url, f"{token.app_id}|{app_secret}")
    answer = await (as_app or graph).get("debug_token", input_token=graph.token or "")
    found = fields(answer.get("data"))
    token.app_id = identifier(found.get("app_id")) or token.app_id
    if "expires_at" in found:
        token.expires_at, token.is_dated = moment(found["expires_at"], 0) or None, True


async def renew(token: Token, graph: Graph, app_secret: str) -> None:
    answer = await Graph(graph.outbound, graph.url, None).get(
        "oauth",
        "access_token",
        grant_type="fb_exchange_token",
        client_id=token.app_id or "",
        client_secret=app_secret,
        set_token_expires_in_60_days="true",
        fb_exchange_token=graph.token or "",
    )
    _take(token, answer)


async def renew_instagram_login(token: Token, graph: Graph) -> None:
    """Meta refuses a token that is less than a day old."""
    unversioned = Graph(graph.outbound, re.sub(r"/v[0-9.]+$", "", graph.url), None)
    answer = await unversioned.get(
        "refresh_access_token", grant_type="ig_refresh_token", access_token=graph.token or ""
    )
    _take(token, answer)


def _take(token: Token, answer: Fields) -> None:
    if not (renewed := text(answer.get("access_token"))):
        raise bad_answer()
    token.renewed, token.expires_at = renewed, expiry_in(answer)
    token.is_dated = token.expires_at is not None
