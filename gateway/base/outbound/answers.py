"""Reads one HTTP answer from the bytes of a connection."""

from contextlib import suppress
from http import HTTPStatus

import httptools
from multidict import CIMultiDict

from gateway.base.outbound.failures import NotHttp
from gateway.base.outbound.tolerance import Mender

# The limit for headers, chunk extensions and trailers together.
_MOST_FRAMING_BYTES = 1 << 20


class AnswerReader:
    """Stops as soon as it has more than `max_bytes` of the body. `on_…` are httptools' calls."""

    def __init__(self, max_bytes: int) -> None:
        self.status, self.body = 0, b""
        self.headers: CIMultiDict[str] = CIMultiDict()
        self.has_begun = self.is_done = self.is_reusable = False
        self._max_bytes, self._bytes_left = max_bytes, max_bytes + _MOST_FRAMING_BYTES
        self._mender = Mender()
        self._parser: httptools.HttpResponseParser | None = httptools.HttpResponseParser(self)
        self._parser.set_dangerous_leniencies(
            lenient_headers=True,
            lenient_optional_cr_before_lf=True,
            lenient_spaces_after_chunk_size=True,
        )

    def feed(self, data: bytes) -> None:
        """Raises NotHttp."""
        assert self._parser
        self.has_begun, self._bytes_left = True, self._bytes_left - len(data)
        try:
            with suppress(httptools.HttpParserUpgrade):
                self._parser.feed_data(self._mender.mend(data))
        except httptools.HttpParserError as error:
            if not self.is_done:
                raise NotHttp from error
            self.is_reusable = False
        if self._mender.has_surplus:
            self.is_reusable = False
        if len(self.body) > self._max_bytes:
            self.is_done = True
        elif self._bytes_left < 0 and not self.is_done:
            raise NotHttp

    def feed_end(self) -> None:
        """Without a length or chunks, the end of the connection is the end of the body."""
        is_chunked = "chunked" in self.headers.get("Transfer-Encoding", "").lower()
        if self.status and not (is_chunked or "Content-Length" in self.headers):
            self.is_done = True

    def end_at_status(self) -> bool:
        """For an answer that broke off or is too slow. False unless its status line has come."""
        self.status = self.status or self._mender.status
        self.is_reusable = False
        return self.status > 0

    def close(self) -> None:
        """The parser refers back to this, which would leave both to the garbage collector."""
        self._parser = None

    def on_message_begin(self) -> None:
        self.is_reusable = False

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self.status:
            self.headers.add(name.decode("latin-1"), value.decode(errors="replace").strip())

    def on_headers_complete(self) -> None:
        assert self._parser
        if self.status:
            return
        status = self._parser.get_status_code()
        if 100 <= status < 200 and status != HTTPStatus.SWITCHING_PROTOCOLS:
            self.headers.clear()
        else:
            self.status = status

    def on_body(self, body: bytes) -> None:
        if not self.is_done:
            self.body += body

    def on_message_complete(self) -> None:
        assert self._parser
        if self.status and not self.is_done:
            self.is_done = True
            self.is_reusable = self.status >= HTTPStatus.OK and self._parser.should_keep_alive()
