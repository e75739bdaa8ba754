"""Fills a draft from a URL or a request's body, a piece at a time."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator

import aiohttp
from multipart import MultipartError, MultipartSegment, PushMultipartParser, parse_options_header
from yarl import URL

from gateway import __version__
from gateway.base.errors import Invalid
from gateway.base.outbound.client import MAX_LINK_LENGTH, Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.base.outbound.guard import Guard
from gateway.base.outbound.redirects import follow_redirects
from gateway.base.outbound.unpacking import CannotUnpack, Unpacker
from gateway.core.media.disk import CHUNK_BYTES, Draft, too_large
from gateway.core.media.file_names import type_by_name
from gateway.core.media.served_names import name_in_path, offered_name

_HEADERS = {"User-Agent": f"WhatsAppGateway/{__version__}"}
_MOST_FIELDS, _FIELD_BYTES = 10, 2000
_HOW_TO_UPLOAD = "Send one file as multipart/form-data, as `curl -F file=@photo.jpg` does."


async def read_url(draft: Draft, outbound: Outbound, guard: Guard, url: str) -> None:
    """The guard judges every address on the way. Raises Invalid or TooLarge."""

    def prepare(target: URL) -> tuple[Guard, dict[str, str]]:
        # A redirect may lead to a path without a file name. Then the earlier name stays.
        if type_by_name(target.name) or not type_by_name(draft.filename):
            draft.filename = name_in_path(target.raw_path)
        return guard, _HEADERS

    try:
        await outbound.check(url := url.strip(), guard, MAX_LINK_LENGTH)
        async with follow_redirects(outbound, url, prepare, seconds=120, most=20) as response:
            await _read_response(draft, response)
    except CannotUnpack as error:
        raise Invalid.field("media.url", f"{error} Upload the file instead.") from None
    except (NoAnswer, ValueError) as error:
        raise Invalid.field("media.url", str(error)) from None


async def _read_response(draft: Draft, response: aiohttp.ClientResponse) -> None:
    if response.status not in (200, 203):
        advice = "Give an address that serves the file without a login."
        raise Invalid.field("media.url", f"The server answered HTTP {response.status}. {advice}")
    if (response.content_length or 0) > draft.max_bytes:
        raise too_large(draft.max_bytes)
    draft.filename = offered_name(response.headers.get("Content-Disposition", "")) or draft.filename
    draft.mime_type = response.headers.get("Content-Type")
    # Apache calls a .tar.gz compressed, and it is meant to stay so.
    is_archive = (draft.filename or "").lower().endswith((".gz", ".tgz"))
    unpacker = Unpacker({} if is_archive else response.headers)

    async def content() -> AsyncIterator[bytes]:
        async for chunk in response.content.iter_any():
            for piece in unpacker.feed(chunk):
                yield piece
        unpacker.finish()

    await _write(draft, content())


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
