"""Answers a link: waits for the download, and sends the file so that it cannot run as a page."""

import re
from collections.abc import Mapping
from urllib.parse import quote

from litestar.response.streaming import ASGIStreamingResponse

from gateway.base.errors import Gone, Unavailable
from gateway.core.media import file_names
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record

_PLAYS = re.compile(r"(audio|video)/[a-z0-9.-]+")
_SHOWS = re.compile(r"image/(jpeg|png|gif|webp|avif)")
# A page on this origin could load these, whatever the other headers say.
_RUNS = re.compile(r".*(script|/css|/wasm).*")
_RANGE = re.compile(r"bytes=([0-9]{0,18})-([0-9]{0,18})")


async def file_response(
    runtime: Runtime, file: Record, asked: Mapping[str, str], *, with_body: bool
) -> ASGIStreamingResponse:
    headers = _headers(file)
    unchanged = asked.get("if-range", headers["ETag"]) == headers["ETag"]
    part = _part(asked.get("range", "") if unchanged else "", file.size)
    if part is None:
        status, part = 200, range(file.size)
    else:
        status, shown = (206, f"{part.start}-{part.stop - 1}") if part else (416, "*")
        headers["Content-Range"] = f"bytes {shown}/{file.size}"
    headers["Content-Length"] = str(len(part))
    key = FileKey(file.account_id, file.id)
    try:
        chunks = await files_of(runtime.db).read(key, part if with_body else range(0))
    except FileNotFoundError:
        if runtime.settings.media_store == "s3" and runtime.settings.is_shareable:
            advice = "The file may still wait on another server's disk. Ask again later."
            raise Unavailable("MEDIA_NOT_READY", advice) from None
        raise Gone("MEDIA_UNAVAILABLE", "The file is missing from the media store.") from None
    return ASGIStreamingResponse(iterator=chunks, status_code=status, headers=headers)


def _headers(file: Record) -> dict[str, str]:
    kind = file_names.essence(file.mime_type)
    plays = _PLAYS.fullmatch(kind)
    name = file.filename or file_names.name_by_type(file.id, kind)
    plain_name = re.sub(r"[^A-Za-z0-9 ._()-]", "_", name)
    headers = {
        "Content-Type": file_names.UNKNOWN_TYPE if _RUNS.fullmatch(kind) else file.mime_type,
        "Content-Disposition": (
            f"{'inline' if plays or _SHOWS.fullmatch(kind) else 'attachment'}; "
            f"filename=\"{plain_name}\"; filename*=UTF-8''{quote(name, safe='')}"
        ),
        "X-Content-Type-Options": "nosniff",
        "Referrer-Policy": "no-referrer",
        "Cache-Control": "private, max-age=3600",
        "Accept-Ranges": "bytes",
        "ETag": f'"{file.id}"',
    }
    # A browser's own player does not work in a sandbox.
    policy = "default-src 'none'; media-src 'self'" if plays else "default-src 'none'; sandbox"
    return headers | {"Content-Security-Policy": policy}


def _part(header: str, size: int) -> range | None:
    """None for the whole file, as for several ranges or a malformed one. Empty when none fits."""
    match = _RANGE.fullmatch(header.strip().lower())
    if not match or not any(match.groups()):
        return None
    first, last = match.groups()
    if not first:
        return range(max(size - int(last), 0), size)
    if last and int(last) < int(first):
        return None
    return range(int(first), min(int(last) + 1, size) if last else size)
