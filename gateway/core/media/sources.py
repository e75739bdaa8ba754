"""Fills a draft from a URL or a request's body, a piece at a time."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator

import aiohttp
from multipart import MultipartError, MultipartSegment, PushMultipartParser, parse_options_header
from yarl import URL

from gateway import __version__
from gateway.base.errors import Invalid
from gateway.base.outbound.client import REDIRECTS, Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.base.outbound.guard import Guard
from gateway.core.media.disk import CHUNK_BYTES, Draft, too_large

_MOST_REDIRECTS = 5
_FETCH_SECONDS = 120
_HEADERS = {"User-Agent": f"WhatsAppGateway/{__version__}"}
_MOST_FIELDS, _FIELD_BYTES = 10, 2000
_HOW_TO_UPLOAD = "Send one file as multipart/form-data, as `curl -F file=@photo.jpg` does."


async def read_url(draft: Draft, outbound: Outbound, guard: Guard, url: str) -> None:
    """The guard judges every address on the way. Raises Invalid or TooLarge."""
    loop = asyncio.get_running_loop()
    deadline, url = loop.time() + _FETCH_SECONDS, url.strip()
    try:
        for _ in range(_MOST_REDIRECTS + 1):
            await outbound.check(url, guard)
            seconds = max(round(deadline - loop.time()), 1)
            async with outbound.stream(
                "GET", url, guard=guard, seconds=seconds, headers=_HEADERS
            ) as response:
                if response.status not in REDIRECTS or "Location" not in response.headers:
                    return await _read_response(draft, response)
                url = str(URL(url).join(URL(response.headers["Location"])))
    except (NoAnswer, ValueError) as error:
        raise Invalid.field("media.url", str(error)) from None
    raise Invalid.field("media.url", f"It redirects more than {_MOST_REDIRECTS} times.")


async def _read_response(draft: Draft, response: aiohttp.ClientResponse) -> None:
    if response.status != 200:
        advice = "Give an address that serves the file without a login."
        raise Invalid.field("media.url", f"The server answered HTTP {response.status}. {advice}")
    if response.headers.get("Content-Encoding", "identity").lower() != "identity":
        advice = "Upload the file, or send it as base64."
        raise Invalid.field("media.url", f"The server compresses its answer unasked. {advice}")
    if (response.content_length or 0) > draft.max_bytes:
        raise too_large(draft.max_bytes)
    disposition = response.content_disposition
    draft.filename = (disposition.filename if disposition else None) or response.url.name
    draft.mime_type = response.headers.get("Content-Type")
    await _write(draft, response.content.iter_any())


async def read_multipart(draft: Draft, content_type: str, body: AsyncIterable[bytes]) -> None:
    """The fields `filename` and `mime_type` override the file's own. Raises Invalid or TooLarge."""
    kind, options = parse_options_header(content_type)
    if kind != "multipart/form-data":
        raise Invalid.field("file", _HOW_TO_UPLOAD)
    files: list[MultipartSegment] = []
    fields: dict[str | None, bytes] = {}

    async def content() -> AsyncIterator[bytes]:
        boundary, name, in_file = options.get("boundary", ""), None, False
        with PushMultipartParser(boundary, max_segment_count=_MOST_FIELDS) as parser:
            async for chunk in body:
                for event in parser.parse(chunk):
                    if isinstance(event, MultipartSegment):
                        name = event.name
                        if in_file := event.filename is not None or name == "file":
                            files.append(event)
                        if len(files) > 1:
                            raise Invalid.field("file", _HOW_TO_UPLOAD)
                    elif event and in_file:
                        yield bytes(event)
                    elif event:
                        fields[name] = fields.get(name, b"") + event
                        if len(fields[name]) > _FIELD_BYTES:
                            raise Invalid.field("file", _HOW_TO_UPLOAD)

    try:
        await _write(draft, content())
    except MultipartError as error:
        raise Invalid.field("file", f"{error}. {_HOW_TO_UPLOAD}") from None
    if not files:
        raise Invalid.field("file", _HOW_TO_UPLOAD)
    draft.filename = fields.get("filename", b"").decode(errors="replace") or files[0].filename
    draft.mime_type = fields.get("mime_type", b"").decode(errors="replace") or files[0].content_type


async def _write(draft: Draft, chunks: AsyncIterable[bytes]) -> None:
    gathered = bytearray()
    async for chunk in chunks:
        gathered += chunk
        if len(gathered) >= CHUNK_BYTES:
            await asyncio.to_thread(draft.append, gathered)
            gathered.clear()
    await asyncio.to_thread(draft.append, gathered)
