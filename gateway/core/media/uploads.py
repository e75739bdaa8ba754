"""Stores the files that callers give, and makes them fit the message that they go with."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from gateway.base.errors import GatewayError, Gone, Invalid, NotFound, TooLarge
from gateway.base.ids import new_id
from gateway.connectors.base import Provider
from gateway.core.accounts.queries import find_account
from gateway.core.media import file_names, inspection, sources, store
from gateway.core.media.base64_text import Spool, decode_into
from gateway.core.media.disk import Draft, in_words, new_draft, path_of, too_large
from gateway.core.media.downloads import wait_for_file
from gateway.core.media.links import media_view
from gateway.core.runtime import Runtime
from gateway.db.tables.media import media
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.model.content import Content
from gateway.model.media import Media, MediaRef, MediaSource, Preview

# How the type of a file must begin, for each kind of message but a document.
_FITTING_TYPES = {"image": "image/", "video": "video/", "audio": "audio/", "sticker": "image/webp"}
_VOICE_NOTE = "audio/ogg; codecs=opus"


async def upload(
    runtime: Runtime, caller: Caller, account_id: str, content_type: str, body: AsyncIterable[bytes]
) -> Media:
    """Stores the file in a multipart `body`."""
    await runtime.db.read(find_account, caller, account_id)
    with new_draft(runtime.settings, account_id) as draft:
        await sources.read_multipart(draft, content_type, body)
        await _describe(draft, MediaSource())
        return await runtime.db.read(media_view, await _keep(runtime, caller, account_id, draft))


@asynccontextmanager
async def media_for(
    runtime: Runtime,
    caller: Caller,
    account_id: str,
    provider: Provider,
    content: Content,
    source: MediaSource,
    spool: Spool | None = None,
) -> AsyncIterator[MediaRef]:
    """The stored file for a message. A new one goes again unless the block attaches it."""
    _check(source)
    with ExitStack() as drafts:
        if source.id is not None:
            draft = await _read_stored(runtime, account_id, source.id)
        else:
            draft = drafts.enter_context(new_draft(runtime.settings, account_id))
            await _fill(runtime, draft, source, spool)
        await _describe(draft, source)
        if content.voice:
            note = drafts.enter_context(new_draft(runtime.settings, account_id))
            note.preview = await inspection.convert_to_voice_note(draft.path, note.path)
            note.filename = draft.filename and Path(draft.filename).stem + ".ogg"
            note.mime_type, draft = _VOICE_NOTE, note
        _check_fit(provider, content, draft)
        is_inspected = draft.preview is None and content.type != "document"
        if is_inspected:
            draft.preview = await inspection.preview_of(draft.path)
        if source.id is None or content.voice:
            file = await _keep(runtime, caller, account_id, draft)
        else:
            if is_inspected:
                await runtime.db.write_unflushed(_save_preview, source.id, draft.preview)
            file = _ref(source.id, draft)
    if content.type == "document" and not file.filename:
        file = replace(file, filename=file_names.name_by_type("document", file.mime_type))
    try:
        yield file
    finally:
        if file.id != source.id:
            await runtime.db.write_unflushed(store.remove_if_unused, file.id)


def _check(source: MediaSource) -> None:
    if sum(value is not None for value in (source.url, source.base64, source.id)) != 1:
        raise Invalid.field("media", "Give exactly one of url, base64 and id.")
    if source.mime_type and not file_names.is_mime_type(source.mime_type):
        raise Invalid.field("media.mime_type", "Give a type such as image/jpeg, or leave it out.")


async def _fill(runtime: Runtime, draft: Draft, source: MediaSource, spool: Spool | None) -> None:
    if source.url is not None:
        guard = runtime.settings.private_media_sources
        await sources.read_url(draft, runtime.outbound, guard, source.url)
    else:
        text = spool.text() if spool else [(source.base64 or "").encode()]
        await asyncio.to_thread(decode_into, draft, text)


async def _read_stored(runtime: Runtime, account_id: str, media_id: str) -> Draft:
    known = await runtime.db.read(store.load_media, media_id)
    if known and known.account_id == account_id and known.state == "pending":
        # A bot may forward a file the moment it hears of it.
        with suppress(Gone, NotFound):
            await wait_for_file(runtime, media_id)
    file = await runtime.db.read(store.find_stored, account_id, media_id)
    path = path_of(runtime.settings, account_id, media_id)
    if not path.is_file():
        raise Invalid.field("media.id", "The file is missing from the disk. Upload it again.")
    preview = msgspec.convert(file.preview, Preview | None)
    return Draft(path, runtime.settings.media_max_size, file.mime_type, file.filename, preview)


async def _describe(draft: Draft, source: MediaSource) -> None:
    """What the caller said comes first, then what came with the file, its name, and its bytes."""
    if not draft.size:
        raise Invalid.field("media", "The file is empty.")
    draft.filename = file_names.clean_name(source.filename) or file_names.clean_name(draft.filename)
    draft.mime_type = (
        file_names.clean_type(source.mime_type)
        or file_names.clean_type(draft.mime_type)
        or file_names.type_by_name(draft.filename)
        or file_names.clean_type(await inspection.type_by_content(draft.path))
    )


def _check_fit(provider: Provider, content: Content, draft: Draft) -> None:
    mime_type, fitting = (
        draft.mime_type or file_names.UNKNOWN_TYPE,
        _FITTING_TYPES.get(content.type),
    )
    if fitting and not mime_type.startswith(fitting):
        raise Invalid.field(
            "media",
            f"The file is {mime_type}, and type {content.type} needs {fitting.rstrip('/')}. "
            'Send it with "type": "document", or correct media.mime_type.',
        )
    if draft.size > draft.max_bytes:
        raise too_large(draft.max_bytes)
    if draft.size > (limit := provider.max_media_bytes.get(content.type, draft.max_bytes)):
        advice = (
            f"On {provider.name} accounts, type {content.type} takes {in_words(limit)} at most."
        )
        raise TooLarge("media", f"{advice} Send a smaller file.")


async def _keep(runtime: Runtime, caller: Caller, account_id: str, draft: Draft) -> MediaRef:
    file, size = _ref(new_id("med"), draft), draft.size

    def insert(tx: Transaction) -> None:
        find_account(tx, caller, account_id)
        tx.insert(media, [store.new_media_row(tx, account_id, file)])
        store.mark_stored(tx, account_id, file.id, size, preview=draft.preview)

    path = path_of(runtime.settings, account_id, file.id)
    await asyncio.to_thread(draft.become, path)
    try:
        await runtime.db.write(insert)
    except GatewayError:
        path.unlink(missing_ok=True)
        raise
    return file


def _save_preview(tx: Transaction, media_id: str, preview: Preview | None) -> None:
    if (file := store.load_media(tx, media_id)) and file.state == "stored":
        store.change_media(tx, media_id, preview=preview)


def _ref(media_id: str, draft: Draft) -> MediaRef:
    preview = draft.preview or Preview()
    return MediaRef(
        id=media_id,
        mime_type=draft.mime_type or file_names.UNKNOWN_TYPE,
        filename=draft.filename,
        size=draft.size,
        seconds=preview.seconds,
        width=preview.width,
        height=preview.height,
    )
