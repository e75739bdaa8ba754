"""Cookies that only the gateway can read or write."""

import base64
from collections.abc import Mapping
from typing import ClassVar, Literal, TypeVar

from cryptography.exceptions import InvalidTag
from litestar.datastructures import Cookie
from msgspec import Struct

from gateway.base import clock
from gateway.core.access.login import LIFETIME
from gateway.core.runtime import Runtime


class Sealed(Struct, tag=True):
    cookie: ClassVar[str]
    seconds: ClassVar[int]


class Login(Sealed):
    cookie = "gateway_session"
    seconds = LIFETIME // clock.SECOND

    jwt: str
    # Random. Forms carry it as their CSRF token, and logging out records it.
    id: str


class Flash(Sealed):
    """What the page after a redirect shows, once."""

    cookie = "gateway_flash"
    seconds = 60

    message: str = ""
    tone: Literal["good", "bad"] = "good"
    secret: str = ""


S = TypeVar("S", bound=Sealed)


def read_cookie(runtime: Runtime, cookies: Mapping[str, str], kind: type[S]) -> S | None:
    try:
        return runtime.db.keys.unseal(base64.urlsafe_b64decode(cookies[kind.cookie] + "=="), kind)
    except (KeyError, ValueError, InvalidTag):
        return None


def write_cookie(runtime: Runtime, value: Sealed) -> Cookie:
    text = base64.urlsafe_b64encode(runtime.db.keys.seal(value)).decode().rstrip("=")
    return _cookie(runtime, value.cookie, text, value.seconds)


def clear_cookie(runtime: Runtime, kind: type[Sealed]) -> Cookie:
    return _cookie(runtime, kind.cookie, "", 0)


def _cookie(runtime: Runtime, name: str, value: str, seconds: int) -> Cookie:
    return Cookie(
        name,
        value=value,
        path=runtime.settings.path_prefix or "/",
        max_age=seconds,
        httponly=True,
        samesite="lax",
        secure=runtime.settings.public_url.startswith("https:"),
    )
