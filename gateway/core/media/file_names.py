"""Names and types of files. Both come from strangers, and both end up in headers."""

import mimetypes
import re
import unicodedata
from pathlib import PurePosixPath

UNKNOWN_TYPE = "application/octet-stream"

_MOST_CHARACTERS = 240
_TOKEN = r"[a-z0-9][a-z0-9!#$&^_.+-]{0,126}"
_MIME_TYPE = re.compile(rf"{_TOKEN}/{_TOKEN}")
_PARAMETER = re.compile(rf"(codecs|charset)={_TOKEN}")
_SAYS_NOTHING = {UNKNOWN_TYPE, "binary/octet-stream"} | {
    f"application/{name}"
    for name in (
        "binary", "download", "force-download", "unknown", "x-download", "x-www-form-urlencoded"
    )
}  # fmt: skip
_SPELLINGS = {
    "image/jpg": "image/jpeg",
    "audio/mp3": "audio/mpeg",
    "audio/x-m4a": "audio/mp4",
    "application/x-pdf": "application/pdf",
    "application/ogg": "audio/ogg",
}
# Bidirectional controls, which can make a name that ends in .exe look like a picture.
_DIRECTION_OVERRIDES = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_OFFICE = "application/vnd.openxmlformats-officedocument"
# Python's own table, which unlike the system's is the same everywhere, and what it lacks.
_BY_SUFFIX = mimetypes.MimeTypes().types_map[True] | {
    ".amr": "audio/amr",
    ".avif": "image/avif",
    ".docx": f"{_OFFICE}.wordprocessingml.document",
    ".flac": "audio/flac",
    ".heic": "image/heic",
    ".m4a": "audio/mp4",
    ".3gp": "video/3gpp",
    ".mkv": "video/x-matroska",
    ".ods": "application/vnd.oasis.opendocument.spreadsheet",
    ".odt": "application/vnd.oasis.opendocument.text",
    ".ogg": "audio/ogg",
    ".oga": "audio/ogg",
    ".opus": "audio/ogg",
    ".pptx": f"{_OFFICE}.presentationml.presentation",
    ".webp": "image/webp",
    ".xlsx": f"{_OFFICE}.spreadsheetml.sheet",
}
_SUFFIXES = {kind: suffix for suffix, kind in reversed(_BY_SUFFIX.items())} | {
    UNKNOWN_TYPE: "",
    "audio/mpeg": ".mp3",
    "audio/ogg": ".ogg",
}


def is_mime_type(typed: str) -> bool:
    return _MIME_TYPE.fullmatch(essence(typed)) is not None


def essence(mime_type: str) -> str:
    """The type without its parameters."""
    return mime_type.partition(";")[0].strip().lower()


def clean_type(stated: str | None) -> str | None:
    """None for what is no type, or only says that the file holds bytes."""
    if not stated or not is_mime_type(stated) or essence(stated) in _SAYS_NOTHING:
        return None
    kind, *parameters = (part.strip().replace('"', "") for part in stated.lower().split(";")[:3])
    return "; ".join([_SPELLINGS.get(kind, kind), *filter(_PARAMETER.fullmatch, parameters)])


def clean_name(stated: str | None) -> str | None:
    """Without folders and control characters. A long name keeps its end, and so its suffix."""
    last = re.split(r"[/\\]", (stated or "")[-_MOST_CHARACTERS:])[-1]
    name = "".join(
        character
        for character in last
        if unicodedata.category(character) not in ("Cc", "Cs")
        and character not in _DIRECTION_OVERRIDES
    ).strip()
    return name if name.strip(".") else None


def type_by_name(filename: str | None) -> str | None:
    return clean_type(_BY_SUFFIX.get(PurePosixPath(filename or "").suffix.lower()))


def name_by_type(stem: str, mime_type: str) -> str:
    return stem + _SUFFIXES.get(essence(mime_type), "")
