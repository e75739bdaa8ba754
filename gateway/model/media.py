"""Files as the API takes and shows them."""

from typing import Annotated

from msgspec import Meta, Struct

from gateway.base.inputs import Input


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
