"""Reads the title, description and picture of the first link in a text."""

import asyncio
import re
from contextlib import suppress
from html.parser import HTMLParser
from urllib.parse import urljoin

from gateway import __version__
from gateway.base.charsets import codec_for
from gateway.base.errors import GatewayError
from gateway.base.outbound.client import Answer, read_answer
from gateway.base.outbound.failures import NoAnswer
from gateway.base.outbound.redirects import follow_redirects
from gateway.core.media import inspection
from gateway.core.media.disk import new_draft
from gateway.core.runtime import Runtime
from gateway.model.content import LinkPreview

_LINK = re.compile(r"(?:https?://|\bwww\.)[^\s<>\"]+", re.IGNORECASE)
_CHARSET = re.compile(rb"charset=[\"']?([\w-]{1,30})", re.IGNORECASE)
_HEADERS = {"User-Agent": f"WhatsAppGateway/{__version__}", "Accept": "text/html,image/*"}
_SECONDS = 5
_THUMBNAIL_SIDE = 192
_PAGE_BYTES, _PICTURE_BYTES = 1_000_000, 5_000_000
_LONGEST_TITLE, _LONGEST_DESCRIPTION = 200, 400


class _Head(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.found: dict[str, str] = {}
        self._in_title = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._in_title, values = tag == "title", dict(attrs)
        name, content = values.get("property") or values.get("name"), values.get("content")
        if tag == "meta" and name and content:
            self.found.setdefault(name.lower(), content)

    def handle_data(self, data: str) -> None:
        if self._in_title:
            self.found.setdefault("title", data)
            self._in_title = False

    def first(self, name: str, longest: int) -> str | None:
        found = filter(None, (self.found.get(each + name) for each in ("og:", "twitter:", "")))
        return " ".join(next(found, "").split())[:longest] or None


def first_link(text: str) -> str | None:
    """Without the punctuation and formatting marks that follow it."""
    if not (found := _LINK.search(text)):
        return None
    link = found[0].rstrip(".,;:!?'*_~")
    return link if "(" in link else link.rstrip(".,;:!?'*_~)]")


async def preview_for(
    runtime: Runtime, account_id: str, text: str
) -> tuple[LinkPreview, bytes | None] | None:
    """With its picture. None when the page is refused by the guard, is slow or has no title."""
    if not (link := first_link(text)):
        return None
    url = f"https://{link}" if link.lower().startswith("www.") else link
    if not (page := await _get(runtime, url, _PAGE_BYTES)):
        return None
    url, answer = page
    head = await asyncio.to_thread(_read_head, answer)
    if not (title := head.first("title", _LONGEST_TITLE)):
        return None
    preview = LinkPreview(
        url=link, title=title, description=head.first("description", _LONGEST_DESCRIPTION)
    )
    if image := head.first("image", 2048):
        with suppress(GatewayError, ValueError):
            return preview, await _thumbnail(runtime, account_id, urljoin(url, image))
    return preview, None


def _read_head(answer: Answer) -> _Head:
    head, kind = _Head(), answer.headers.get("Content-Type", "text/html")
    if "html" not in kind.lower():
        return head
    named = _CHARSET.search(kind.encode(errors="replace") + b" " + answer.body[:2048])
    try:
        text = answer.body.decode((named and codec_for(named[1].decode())) or "utf-8", "replace")
    except (LookupError, ValueError):
        text = answer.body.decode(errors="replace")
    with suppress(AssertionError, ValueError):  # What the parser raises for broken markup.
        head.feed(text.encode(errors="replace").decode().replace("\0", "").partition("</head>")[0])
    return head


async def _thumbnail(runtime: Runtime, account_id: str, url: str) -> bytes | None:
    picture = await _get(runtime, url, _PICTURE_BYTES)
    if not (picture and picture[1].whole):
        return None
    with new_draft(runtime.settings, account_id) as draft:
        await asyncio.to_thread(draft.append, picture[1].body)
        return await inspection.scaled_jpeg(draft.path, _THUMBNAIL_SIDE)


async def _get(runtime: Runtime, url: str, max_bytes: int) -> tuple[str, Answer] | None:
    """With the address that answered. The guard judges each one on the way."""
    options = runtime.settings.private_media_sources, _HEADERS
    with suppress(NoAnswer, ValueError, TimeoutError):
        get = follow_redirects(runtime.outbound, url, lambda _: options, seconds=_SECONDS, most=5)
        async with asyncio.timeout(_SECONDS), get as response:
            if response.status == 200:
                return str(response.url), await read_answer(response, max_bytes)
    return None
