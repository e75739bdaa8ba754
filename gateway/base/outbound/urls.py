"""URLs whose path and query go out byte for byte, since a signature may cover each byte."""

import base64
import re
from urllib.parse import quote, unquote_to_bytes, urljoin, urlsplit

from yarl import URL

ADVICE = "Give a full URL, such as https://example.com/hook."

_PRINTABLE = "".join(map(chr, range(0x21, 0x7F)))
_ORIGIN_AND_TARGET = re.compile(r"(https?://[^/?#]*)([^#]*)", re.IGNORECASE)


def exact(url: str) -> URL:
    """Encodes only what no request line can hold: spaces and non-ASCII. Raises ValueError."""
    if not (parts := _ORIGIN_AND_TARGET.match(url.lstrip(" "))):
        raise ValueError(ADVICE)
    try:
        origin = URL(parts[1])
        host = (origin.raw_host or "").encode("idna").decode()
    except ValueError:
        raise ValueError(ADVICE) from None
    if not host or origin.port == 0:
        raise ValueError(ADVICE)
    if " " in host or not url.isprintable():
        raise ValueError("The URL contains a space or a line break. Remove it.")
    path, mark, query = _encoded(parts[2]).partition("?")
    return URL.build(
        scheme=origin.scheme,
        authority=str(origin).partition("//")[2],
        # yarl would drop a mark with no query after it.
        path=(path or "/") + ("" if query else mark),
        query_string=query,
        encoded=True,
    )


def redirected(url: str, location: str) -> str:
    """Where a Location header leads. Raises ValueError."""
    location = _encoded(location.strip())
    if urlsplit(location).scheme or location.startswith("//"):
        return f"{urlsplit(url).scheme}:{location}" if location.startswith("//") else location
    if location.startswith("/"):
        return urljoin(url, "/").removesuffix("/") + location
    return urljoin(url, location)


def basic_auth(url: URL) -> str | None:
    """The header's value for the user and password in `url`."""
    if url.raw_user is None and url.raw_password is None:
        return None
    pair = unquote_to_bytes(f"{url.raw_user or ''}:{url.raw_password or ''}")
    return f"Basic {base64.b64encode(pair).decode()}"


def _encoded(text: str) -> str:
    # aiohttp gives a header's bytes that are not UTF-8 as surrogates.
    return quote(text, _PRINTABLE, errors="surrogateescape")
