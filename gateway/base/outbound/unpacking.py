"""Unpacks answers that are compressed though nobody asked, as files in S3 often are."""

import zlib
from collections.abc import Iterator, Mapping

_PIECE_BYTES = 1 << 18
_GZIP_START = b"\x1f\x8b"
_GZIP, _RAW_DEFLATE = 16 + zlib.MAX_WBITS, -zlib.MAX_WBITS
_UNKNOWN = ("br", "zstd", "compress")


class CannotUnpack(ValueError):
    pass


class Unpacker:
    """Gives small pieces, so that the caller's cap on the size stops a compression bomb."""

    def __init__(self, headers: Mapping[str, str]) -> None:
        # Servers also put `UTF-8`, `none` or `aws-chunked` there, which mean nothing.
        names = headers.get("Content-Encoding", "").lower().replace(",", " ").split()
        if unknown := [name for name in names if name in _UNKNOWN]:
            raise CannotUnpack(f"The server compresses its answer with {unknown[0]}, unasked.")
        self._is_deflate = "deflate" in names
        self._is_packed = self._is_deflate or "gzip" in names or "x-gzip" in names
        self._start = b""
        self._stream: zlib._Decompress | None = None

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Raises CannotUnpack."""
        while data and self._is_packed:
            if self._stream is None or self._stream.eof:
                data, self._start = self._start + data, b""
                if len(data) < len(_GZIP_START):
                    self._start = data
                    return
                if self._stream and not data.startswith(_GZIP_START):
                    return  # Padding after the end.
                if (window := self._window(data)) is None:
                    self._is_packed = False
                    break
                self._stream = zlib.decompressobj(window)
            try:
                while piece := self._stream.decompress(data, _PIECE_BYTES):
                    yield piece
                    if self._stream.eof:
                        break
                    data = self._stream.unconsumed_tail
            except zlib.error:
                raise CannotUnpack("The server's compressed answer is damaged.") from None
            data = self._stream.unused_data
        if data:
            yield data

    def finish(self) -> None:
        """Raises CannotUnpack."""
        if not self._stream.eof if self._stream else self._start:
            raise CannotUnpack("The server's compressed answer ends too early.")

    def _window(self, start: bytes) -> int | None:
        """None for what is not compressed after all."""
        if start.startswith(_GZIP_START):
            return _GZIP
        if not self._is_deflate:
            return None
        has_header = start[0] & 0x0F == zlib.DEFLATED and int.from_bytes(start[:2]) % 31 == 0
        return zlib.MAX_WBITS if has_header else _RAW_DEFLATE


def unpacked(headers: Mapping[str, str], body: bytes, max_bytes: int) -> bytes:
    """Stops as soon as it has more than `max_bytes`. What cannot be unpacked stays as it is."""
    start = bytearray()
    try:
        for piece in Unpacker(headers).feed(body):
            start += piece
            if len(start) > max_bytes:
                break
    except CannotUnpack:
        return body
    return bytes(start)
