"""Base64 as clients really write it, and JSON bodies that hold more of it than memory should."""

import asyncio
import binascii
import hashlib
import re
import tempfile
from collections.abc import AsyncIterator, Iterable, Iterator
from functools import partial
from typing import IO

import msgspec

from gateway.base.errors import Invalid, TooLarge
from gateway.base.files import writing_to
from gateway.base.settings import Settings
from gateway.core.media.disk import CHUNK_BYTES, Draft, in_words, too_large

_FIELD_START = re.compile(rb'"base64"\s*:\s*"')
_DATA_URL = re.compile(rb"\s*data:([^,]{0,200}?);base64,")
_URL_SAFE = bytes.maketrans(b"-_", b"+/")
_LONGEST_ESCAPE = len(r"\u002B")
# Four characters for three bytes, with room for line breaks and for JSON's escapes.
_TEXT_PER_BYTE = 1.6


def _not_base64() -> Invalid:
    return Invalid.field("media.base64", "This is not base64. Encode the file's bytes once.")


def decode_into(draft: Draft, text: Iterable[bytes]) -> None:
    """Blocks. Takes a data: URL, line breaks, the URL-safe alphabet and missing padding."""
    rest = b""
    try:
        for index, piece in enumerate(text):
            if index == 0 and (header := _DATA_URL.match(piece)):
                draft.mime_type, piece = header[1].decode(errors="replace"), piece[header.end() :]
            rest += piece.translate(_URL_SAFE, b" \t\r\n")
            # The last group waits, since only it may have padding.
            whole = max(len(rest) - 1, 0) // 4 * 4
            if b"=" in rest[:whole]:
                raise _not_base64()
            draft.append(binascii.a2b_base64(rest[:whole], strict_mode=True))
            rest = rest[whole:]
        draft.append(binascii.a2b_base64(rest + b"=" * (-len(rest) % 4), strict_mode=True))
    except binascii.Error:
        raise _not_base64() from None


class Spool:
    """The value of a body's `base64` field, in a nameless file that goes when it is closed."""

    def __init__(self, settings: Settings) -> None:
        with writing_to("media", settings.media_dir):
            settings.media_dir.mkdir(parents=True, exist_ok=True)
            self._file: IO[bytes] = tempfile.TemporaryFile(dir=settings.media_dir)  # noqa: SIM115
        self._max_bytes, self._digest = settings.media_max_size, hashlib.sha256()

    @property
    def placeholder(self) -> str:
        """Takes the value's place in the body, so that equal bodies still compare equal."""
        return self._digest.hexdigest()

    def append(self, text: bytes) -> None:
        """Blocks. Raises TooLarge."""
        if self._file.tell() + len(text) > longest_text(self._max_bytes):
            raise too_large(self._max_bytes)
        self._digest.update(text)
        self._file.write(text)

    def text(self) -> Iterator[bytes]:
        """Blocks. Without JSON's escapes: PHP writes `\\/`, and .NET `\\u002B`."""
        self._file.seek(0)
        rest = b""
        for chunk in iter(partial(self._file.read, CHUNK_BYTES), b""):
            chunk = rest + chunk
            cut = chunk.rfind(b"\\", -_LONGEST_ESCAPE)
            chunk, rest = (chunk, b"") if cut < 0 else (chunk[:cut], chunk[cut:])
            yield _unescaped(chunk)
        yield _unescaped(rest)

    def close(self) -> None:
        self._file.close()


def longest_text(max_bytes: int) -> int:
    return round(max_bytes * _TEXT_PER_BYTE)


async def split_body(
    body: AsyncIterator[bytes], settings: Settings, max_rest: int
) -> tuple[bytes, Spool | None]:
    """A body of up to `max_rest` bytes comes back whole. Of a longer one, base64 is spooled."""
    head = await _read_past(body, b"", max_rest)
    if len(head) <= max_rest:
        return head, None
    if not (start := _FIELD_START.search(head)):
        raise too_much_json(max_rest)
    spool = Spool(settings)
    try:
        after = await _fill(spool, head[start.end() :], body)
        rest = head[: start.end()] + spool.placeholder.encode() + after
        if len(rest := await _read_past(body, rest, max_rest)) > max_rest:
            raise too_much_json(max_rest)
    except BaseException:
        spool.close()
        raise
    return rest, spool


async def _fill(spool: Spool, text: bytes, body: AsyncIterator[bytes]) -> bytes:
    """Returns what was read from the closing quote on."""
    while (end := text.find(b'"')) < 0:
        await asyncio.to_thread(spool.append, text)
        if not (text := await _read_past(body, b"", CHUNK_BYTES)):
            raise Invalid.field("body", "The JSON ends inside media.base64.")
    await asyncio.to_thread(spool.append, text[:end])
    return text[end:]


def too_much_json(limit: int) -> TooLarge:
    return TooLarge("body", f"Apart from media.base64, the body can be {in_words(limit)} at most.")


async def _read_past(body: AsyncIterator[bytes], start: bytes, limit: int) -> bytes:
    """Stops at the body's end, or with the chunk that takes it past `limit`."""
    gathered = bytearray(start)
    while len(gathered) <= limit and (chunk := await anext(body, None)) is not None:
        gathered += chunk
    return bytes(gathered)


def _unescaped(text: bytes) -> bytes:
    try:
        return msgspec.json.decode(b'"%b"' % text, type=str).encode()
    except (msgspec.DecodeError, UnicodeError):
        raise _not_base64() from None
