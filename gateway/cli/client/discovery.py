"""Finds the gateway and a token: GATEWAY_URL and GATEWAY_TOKEN, or the local data folder."""

import os
import socket
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from urllib.parse import urlsplit

from gateway.base import setting_values
from gateway.base.errors import StartupError
from gateway.base.settings import Settings, parse_settings, read_environment
from gateway.cli.client.api import Client

_gateway_url = setting_values.url("http", "https", example="https://example.com/wa")


async def open_client() -> Client:
    """Raises StartupError."""
    given = read_environment()
    url, token = _named_url(given), _named_token(given)
    if url and token:
        return Client(url, token)
    settings = parse_settings(given)
    local_url = _local_url(settings)
    url = url or local_url
    if token:
        return Client(url, token)
    if _endpoint(url) != _endpoint(local_url) or not _is_this_machine(url):
        raise StartupError(
            f"Set GATEWAY_TOKEN to a token of the gateway at {urlsplit(url).hostname}. The data "
            f"folder's own admin token goes to {local_url} alone, and only on this machine."
        )
    return Client(url, await _admin_token(settings), partial(_admin_token, settings))


def _named_url(given: Mapping[str, str]) -> str | None:
    if not (typed := given.get("GATEWAY_URL", "").strip()):
        return None
    try:
        url = _gateway_url(typed)
    except ValueError as error:
        raise StartupError(f"GATEWAY_URL: {error}") from None
    if "@" in urlsplit(url).netloc:
        raise StartupError("GATEWAY_URL: remove the user and password, and set GATEWAY_TOKEN.")
    return url.removesuffix("/v1")


def _named_token(given: Mapping[str, str]) -> str:
    token = given.get("GATEWAY_TOKEN", "").strip().removeprefix("Bearer ")
    if not (token.isascii() and token.isprintable()) or " " in token:
        raise StartupError("GATEWAY_TOKEN: paste only the token, without spaces or line breaks.")
    return token


def _local_url(settings: Settings) -> str:
    """`serve` may have been given another port than the one in `.env`."""
    if not os.environ.get("GATEWAY_PORT", "").strip():
        with suppress(OSError, ValueError):
            return _gateway_url(settings.lock_file.read_text().strip())
    return settings.local_url


def _endpoint(url: str) -> tuple[str | None, int | None]:
    parts = urlsplit(url)
    host = "127.0.0.1" if parts.hostname == "localhost" else parts.hostname
    return host, parts.port or (443 if parts.scheme == "https" else 80)


def _is_this_machine(url: str) -> bool:
    """Only a machine's own address can be bound."""
    host = _endpoint(url)[0] or ""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, 0))
    except (OSError, TypeError):
        return False
    return True


async def _admin_token(settings: Settings) -> str:
    # The database's libraries take longer to import than a command with a token takes to run.
    from gateway.core.access.login import local_admin_jwt
    from gateway.ops.installation import open_database

    try:
        async with open_database(settings) as db:
            return await local_admin_jwt(db)
    except StartupError as error:
        advice = "For a gateway elsewhere, set GATEWAY_URL and GATEWAY_TOKEN."
        raise StartupError(f"{error} {advice}") from None
