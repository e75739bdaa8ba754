"""Repairs malformed HTTP answers that curl and browsers accept, and a strict parser refuses.

Without it, a receiver whose script prints a little more than its Content-Length would get each
webhook again and again. It relies on aiohttp's `ResponseHandler` and a connector's `_factory`.
"""

import re
import time
from functools import partial
from typing import Any

import aiohttp
from aiohttp.client_proto import ResponseHandler

# A connection in constant use would otherwise never follow its name to a new address.
LONGEST_USE_SECONDS = 30
_MOST_HEAD_BYTES = 300 << 10
# aiohttp's default limits are less than a long cookie or Content-Security-Policy needs.
_LIMITS = {"max_line_size": 100 << 10, "max_field_size": 100 << 10, "max_headers": 1000}
_STATUS_LINE = re.compile(rb"HTTP/1\.[01] ([2-5][0-9]{2})[^\n]*\n")
_HEAD_END = re.compile(rb"\n\r?\n")
_NAME, _VALUE = rb"[!#-'*+.^_`|~0-9A-Za-z-]+", rb"[\t -~\x80-\xff]*"
_PROPER_HEAD = re.compile(rb"[^\n]*\n(?:%b:%b\r\n)*\r\n" % (_NAME, _VALUE))
_HEADER = re.compile(rb"\n(%b)[ \t]*:(%b)" % (_NAME, _VALUE))
_FOLD = re.compile(rb"\r?\n[ \t]+")
_FRAMING = re.compile(rb"\n(content-length|transfer-encoding):[ \t]*([^\r]*)")


class TolerantConnector(aiohttp.TCPConnector):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        handler: type[ResponseHandler] = _TolerantHandler
        self._factory = partial(handler, loop=self._loop)


class _TolerantHandler(ResponseHandler):
    _mender: "Mender | None" = None
    _opened_at = 0.0

    def set_response_params(self, **options: Any) -> None:
        self._mender, self._opened_at = Mender(), self._opened_at or time.monotonic()
        if time.monotonic() - self._opened_at > LONGEST_USE_SECONDS:
            self.force_close()  # After this answer.
        super().set_response_params(**options | _LIMITS)

    def data_received(self, data: bytes) -> None:
        if self._mender:
            data = self._mender.mend(data)
            if self._mender.has_surplus:
                self.force_close()
        super().data_received(data)


class Mender:
    """Repairs the bytes of one answer as they arrive."""

    # Bytes beyond Content-Length were dropped, so the connection cannot be reused.
    has_surplus = False
    # From the final status line, even if the rest of the head is missing or cannot be read.
    status = 0
    # The part of the head received so far (None once it is complete), and the body bytes still due.
    _head: bytes | None = b""
    _body_bytes: int | None = None

    def mend(self, data: bytes) -> bytes:
        """What a parser should get in place of the next bytes."""
        heads = b""
        while data and self._head is not None:
            data, self._head = (self._head + data).lstrip(b"\r\n"), None
            if not b"HTTP/".startswith(data[:5]):
                break
            if line := _STATUS_LINE.match(data):
                self.status = int(line[1])
            if not (end := _HEAD_END.search(data, 0, _MOST_HEAD_BYTES)):
                if len(data) >= _MOST_HEAD_BYTES:
                    return heads + b"Too long a head\r\n\r\n"
                self._head, data = data, b""
                break
            head, data = data[: end.end()], data[end.end() :]
            if head[9:10] == b"1" and head[9:12] != b"101":
                heads, self._head = heads + head, b""
            else:
                head, self._body_bytes = _mended(head)
                heads += head
        if self._body_bytes is not None:
            if len(data) > self._body_bytes:
                data, self.has_surplus = data[: self._body_bytes], True
            self._body_bytes -= len(data)
        return heads + data


def _mended(head: bytes) -> tuple[bytes, int | None]:
    """The repaired head, and the length of the body if the head gives it."""
    framing = _FRAMING.findall(head.lower())
    if len(framing) > 1 or not _PROPER_HEAD.fullmatch(head):
        headers = dict.fromkeys(_HEADER.findall(_FOLD.sub(b" ", head)))
        lengths = {value.strip() for name, value in headers if name.lower() == b"content-length"}
        lines = [b"%b:%b" % pair for pair in headers if pair[0].lower() != b"content-length"]
        if not any(name.lower() == b"transfer-encoding" for name, _ in headers):
            # Lengths that differ stay, and the parser refuses them.
            lines += [b"Content-Length: " + length for length in lengths]
        head = b"\r\n".join([head.partition(b"\n")[0].rstrip(b"\r"), *lines, b"", b""])
        framing = _FRAMING.findall(head.lower())
    if head[9:12] in (b"204", b"304"):
        return head, 0
    length = framing[0][1].strip() if len(framing) == 1 else b""
    return head, int(length) if length.isdigit() and len(length) < 20 else None
