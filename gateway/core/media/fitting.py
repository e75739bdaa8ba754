"""Gives a file a form that its provider takes and phones show, or says why it cannot."""

from typing import Any

from gateway.base.errors import Invalid, TooLarge
from gateway.connectors.base import Provider
from gateway.core.media import file_names, inspection, naming
from gateway.core.media.disk import Draft, in_words, too_large
from gateway.model.content import Content, MessageType
from gateway.model.media import Fitted, Preview, Wanted

_AS_DOCUMENT = 'Send it with "type": "document"'
_PICTURE_STARTS = (b"GIF8", b"\x89PNG", b"\xff\xd8\xff")
_PICTURE_BRANDS = (b"WEBP", b"heic", b"heix", b"mif1", b"avif", b"avis")
_EXAMPLES = {
    "image": "a picture, such as JPEG, PNG, WebP or HEIC",
    "sticker": "a picture, such as WebP, PNG, JPEG or GIF",
    "audio": "sound, such as MP3, M4A, WAV or Ogg",
    "voice": "sound, such as MP3, M4A, WAV or Ogg",
    "video": "a video, such as MP4, MOV or WebM",
}


def purpose_of(content: Content) -> str:
    return "voice" if content.voice else content.type


def check_document(provider: Provider, draft: Draft, *, incoming: bool) -> None:
    """A stranger can send any file under any type, so a simulated incoming one can be too."""
    if not incoming and naming.claims_to_be_no_page(draft):
        _refuse_web_page(draft)
    _check_size(provider, "document", draft)


async def fit(provider: Provider, content: Content, draft: Draft, spare: Draft) -> Draft:
    """`draft` with its true type, or `spare` with a converted copy. Raises Invalid or TooLarge."""
    _refuse_web_page(draft)
    kind: Any = purpose_of(content)
    limit = min(provider.max_media_bytes.get(content.type, draft.max_bytes), draft.max_bytes)
    wanted, head = Wanted(kind, provider.formats, limit), draft.head()
    is_picture = kind in ("image", "sticker") or (
        kind == "video" and (head.startswith(_PICTURE_STARTS) or head[8:12] in _PICTURE_BRANDS)
    )
    found = await inspection.fit(draft.path, spare.path, wanted, is_picture=is_picture)
    if found is None:
        found = Fitted(refusal="The file could not be read within the limits of time and memory.")
    if found.refusal:
        raise Invalid.field("media", f"{found.refusal} {_AS_DOCUMENT}, or give another file.")
    fitted = spare if found.converted else draft
    if found.unreadable:
        _check_unreadable(wanted, draft, found)
    elif found.mime_type:
        fitted.mime_type = found.mime_type
        fitted.filename = draft.filename and naming.renamed(draft.filename, found.mime_type)
    fitted.preview = found.preview or Preview()
    _check_size(provider, message_type(content.type, fitted.mime_type), fitted)
    return fitted


def message_type(asked: MessageType, mime_type: str | None) -> MessageType:
    """A moving picture goes as a video."""
    return "video" if asked == "image" and mime_type == "video/mp4" else asked


def _refuse_web_page(draft: Draft) -> None:
    if naming.is_web_page(draft):
        raise Invalid.field(
            "media",
            "The file is a web page (HTML), perhaps a login or a preview. "
            "Give the file itself, or a link that downloads it without a login.",
        )


def _check_unreadable(wanted: Wanted, draft: Draft, found: Fitted) -> None:
    """An unreadable file passes if its stated type is accepted and its bytes do not disagree.

    A phone may read what the gateway cannot.
    """
    formats, by_bytes = wanted.formats, file_names.clean_type(found.mime_type)
    taken = {"image": formats.image, "audio": formats.audio, "video": formats.video}
    taken["sticker"] = frozenset({"image/webp"})
    # libmagic calls anything printable plain text.
    is_denied = by_bytes not in (None, "text/plain", draft.mime_type)
    if draft.mime_type in taken.get(wanted.kind, ()) and not is_denied:
        return
    mime_type = file_names.essence(by_bytes or draft.mime_type or file_names.UNKNOWN_TYPE)
    name = "a voice note" if wanted.kind == "voice" else f"type {wanted.kind}"
    family = {"sticker": "image", "voice": "audio"}.get(wanted.kind, wanted.kind)
    if mime_type == "image/svg+xml":
        cause = "The file is an SVG drawing, which phones do not show in a chat."
    elif mime_type.startswith(family):
        cause = f"The file is {mime_type}, but damaged or of a kind that cannot be made {name}."
    else:
        cause = f"The file is {mime_type}, and {name} needs {_EXAMPLES[wanted.kind]}."
    raise Invalid.field("media", f"{cause} {_AS_DOCUMENT}, or give another file.")


def _check_size(provider: Provider, kind: MessageType, draft: Draft) -> None:
    if draft.size > draft.max_bytes:
        raise too_large(draft.max_bytes)
    if draft.size > (limit := provider.max_media_bytes.get(kind, draft.max_bytes)):
        advice = f"On {provider.name} accounts, type {kind} takes {in_words(limit)} at most."
        raise TooLarge("media", f"{advice} Send a smaller file.")
