"""Files as the API takes and shows them."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from gateway.base.inputs import Input

# Phones play Opus only under exactly this type.
OPUS = "audio/ogg; codecs=opus"


class MediaSource(Input):
    """Exactly one of `url`, `base64` and `id`."""

    url: str | None = None
    base64: Annotated[str, Meta(description="Plain, or as a data: URL.")] | None = None
    id: Annotated[str, Meta(description="From an upload, or another message's media.")] | None = (
        None
    )
    filename: str | None = None
    mime_type: str | None = None


class MediaRef(Struct, kw_only=True, omit_defaults=True):
    """What a message keeps of its file."""

    id: str
    mime_type: str
    filename: str | None
    # Null while a provider that does not tell it has yet to hand the file over.
    size: int | None
    seconds: int | None = None
    width: int | None = None
    height: int | None = None


class Media(MediaRef, kw_only=True):
    url: str


class Preview(Struct, kw_only=True, omit_defaults=True):
    """What a phone shows before it has downloaded the file."""

    seconds: int | None = None
    width: int | None = None
    height: int | None = None
    thumbnail: bytes | None = None
    # Of a voice note: 64 bars, each from 0 to 100.
    waveform: bytes | None = None
    # A sticker that moves, or a video that plays as a GIF.
    animated: bool = False


class Formats(Struct, frozen=True, kw_only=True):
    """What a provider takes as it is; the rest is converted. By default, what phones show."""

    image: frozenset[str] = frozenset({"image/jpeg", "image/png"})
    audio: frozenset[str] = frozenset({"audio/aac", "audio/amr", "audio/mpeg", "audio/mp4", OPUS})
    # With H.264, and one AAC track at most. If there is any, a moving picture becomes a video.
    video: frozenset[str] = frozenset({"video/mp4", "video/3gpp"})
    # Whether a picture must be in 8-bit RGB or RGBA.
    rgb_only: bool = False
    mono_opus_only: bool = False
    still_sticker_bytes: int | None = None


class Wanted(Struct, frozen=True):
    """What a file must become."""

    kind: Literal["image", "sticker", "audio", "voice", "video"]
    formats: Formats
    max_bytes: int


class Fitted(Struct, kw_only=True, omit_defaults=True):
    """What became of it."""

    # By the bytes.
    mime_type: str | None = None
    preview: Preview | None = None
    converted: bool = False
    unreadable: bool = False
    refusal: str | None = None


class Speech(Struct):
    # Mono, at 16 kHz.
    mp3: bytes
    seconds: int
