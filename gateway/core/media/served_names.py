"""A file's name as web servers really give it. Few keep to RFC 6266, and browsers forgive them."""

import re
from contextlib import suppress
from email.errors import HeaderParseError
from email.header import decode_header, make_header
from urllib.parse import unquote_to_bytes

_PARAMETER = re.compile(r'\b(filename\*?)\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^;]*))', re.IGNORECASE)
_EXTENDED = re.compile(r"[\w-]*'[\w-]*'")


def offered_name(content_disposition: str) -> str | None:
    names = {
        key.lower(): quoted.replace('\\"', '"') or plain.strip()
        for key, quoted, plain in _PARAMETER.findall(content_disposition)
    }
    if extended := names.get("filename*"):
        return _text(_EXTENDED.sub("", extended, count=1))
    name = _text(names.get("filename", ""))
    if name.startswith("=?"):
        # The form for email, which ASP.NET uses.
        with suppress(HeaderParseError, LookupError, ValueError):
            name = str(make_header(decode_header(name)))
    return name or None


def name_in_path(raw_path: str) -> str:
    return _text(raw_path.removesuffix("?").rstrip("/").rpartition("/")[2])


def _text(encoded: str) -> str:
    """From UTF-8, or else from Latin-1 as Windows writes it."""
    raw = unquote_to_bytes(encoded.encode(errors="surrogateescape"))
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
