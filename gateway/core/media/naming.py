"""Settles a file's name and type from what its caller, its server and its bytes say."""

import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import PurePosixPath

from gateway.base.errors import Invalid
from gateway.core.media import file_names, inspection
from gateway.core.media.disk import Draft
from gateway.model.media import MediaSource

_PDF = "application/pdf"
_PROLOGUE = rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*)?(?:<!--(?:(?!-->).)*-->\s*)*"
_WEB_PAGE = re.compile(
    _PROLOGUE + rb"<(?:!doctype\s+html|html|head|body|meta|script|title|form|div|h1|br)\b",
    re.IGNORECASE | re.DOTALL,
)
# Default content types of web servers, which say nothing about the file.
_DEFAULT_TYPES = ("text/html", "text/plain")
# These suffixes belong to the server's script, not to the file that it serves.
_SCRIPTS = {".php", ".asp", ".aspx", ".ashx", ".jsp", ".cgi", ".cfm", ".do", ".action", ".pl"}
_PAGES = {".htm", ".html"}
_SUFFIX = re.compile(r"\.(?=\d*[a-z])[a-z0-9]{1,10}")
# Not .xls or .doc: many programs export those as HTML, and Office opens them.
_NEVER_HTML = (_PDF, "application/zip", "application/vnd.openxml", "image/", "audio/", "video/")


async def describe(draft: Draft, source: MediaSource) -> None:
    """What the caller said comes first, then what came with the file, its name, and its bytes."""
    if not draft.size:
        raise Invalid.field("media", "The file is empty.")
    head = draft.head()
    draft.filename = file_names.clean_name(source.filename) or file_names.clean_name(draft.filename)
    came = file_names.clean_type(draft.mime_type)
    by_name = file_names.type_by_name(draft.filename)
    is_binary = b"\0" in head and not head.startswith((BOM_UTF16_LE, BOM_UTF16_BE))
    if is_binary or head.startswith(b"%PDF-"):
        if source.id is None and came and file_names.essence(came) in _DEFAULT_TYPES:
            came = None
        if _suffix(draft.filename) in _SCRIPTS | _PAGES:
            by_name = None
    draft.mime_type = (
        file_names.clean_type(source.mime_type)
        or came
        or by_name
        or (_PDF if head.startswith(b"%PDF-") else None)
        or file_names.clean_type(await inspection.type_by_content(draft.path))
    )


def is_web_page(draft: Draft) -> bool:
    return _WEB_PAGE.match(draft.head()) is not None


def claims_to_be_no_page(draft: Draft) -> bool:
    claims = (draft.mime_type, file_names.type_by_name(draft.filename))
    return any(claim and claim.startswith(_NEVER_HTML) for claim in claims)


def document_name(filename: str | None, mime_type: str) -> str:
    """A phone chooses the app by the end of the name."""
    name, kind = filename or "document", file_names.essence(mime_type)
    suffix = _suffix(name)
    if suffix in _SCRIPTS | _PAGES:
        is_source_code = kind.startswith(("text/x-", "application/x-")) or kind in _DEFAULT_TYPES
        return name if is_source_code else renamed(name, kind)
    # An unknown suffix may be right: an .apk is a ZIP file, and an .ai a PDF.
    is_part_of_name = kind == _PDF and suffix != ".ai" and not file_names.type_by_name(name)
    if is_part_of_name or not _SUFFIX.fullmatch(suffix):
        return file_names.name_by_type(name.rstrip("."), kind)
    return name


def renamed(name: str, mime_type: str) -> str:
    """With the suffix of `mime_type` in place of another type's."""
    by_name = file_names.type_by_name(name)
    if by_name == file_names.essence(mime_type) or not file_names.name_by_type("", mime_type):
        return name
    stem = PurePosixPath(name).stem if by_name or _suffix(name) in _SCRIPTS else name
    return file_names.name_by_type(stem, mime_type)


def _suffix(name: str | None) -> str:
    return PurePosixPath(name or "").suffix.lower()
