"""Reads a form's body. Litestar's reader takes any number of fields, and runs any named codec."""

from collections.abc import Iterator
from io import BytesIO
from typing import NamedTuple
from urllib.parse import parse_qsl

from multipart import MultipartError, MultipartParser

from gateway.base.errors import Invalid

_MOST_FIELDS = 1000
# Phones show these uploads in the chat. Anything else goes as a document.
SHOWN_AS = {"image/jpeg": "image", "image/png": "image", "video/mp4": "video"}


class Upload(NamedTuple):
    filename: str
    content_type: str
    content: bytes


def read_fields(body: bytes, kind: str, boundary: str) -> Iterator[tuple[str, str | Upload]]:
    """Browsers send the page's own encoding, which is UTF-8. Raises Invalid."""
    try:
        if kind == "application/x-www-form-urlencoded":
            yield from parse_qsl(body.decode(errors="replace"), True, max_num_fields=_MOST_FIELDS)
        elif kind == "multipart/form-data":
            in_memory = {"spool_limit": len(body), "memory_limit": len(body)}
            for part in MultipartParser(
                BytesIO(body), boundary, part_limit=_MOST_FIELDS, **in_memory
            ):
                if part.filename:
                    yield part.name, Upload(part.filename, part.content_type, part.raw)
                else:
                    yield part.name, part.raw.decode(errors="replace")
    except (MultipartError, ValueError):
        advice = f"This form is damaged, or has over {_MOST_FIELDS:,} fields. Reload its page."
        raise Invalid.field("body", advice) from None
