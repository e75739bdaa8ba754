"""Stores the files that callers give, and makes them fit the message that they go with."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from weakref import WeakValueDictionary

import msgspec

from gateway.base.errors import GatewayError, Gone, Invalid, NotFound
from gateway.base.ids import new_id
from gateway.connectors.base import Provider
from gateway.core.accounts.queries import find_account
from gateway.core.media import copies, file_names, fitting, naming, sources, store
from gateway.core.media.base64_text import Spool, decode_into
from gateway.core.media.disk import Draft, new_draft
from gateway.core.media.disk_store import FileKey
from gateway.core.media.downloads import wait_for_file
from gateway.core.media.file_stores import files_of
from gateway.core.media.links import media_view
from gateway.core.runtime import Runtime
from gateway.db.tables.media import media
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.model.content import Content
from gateway.model.media import Media, MediaRef, MediaSource, Preview

# Sends of one stored file take turns, so that only the first converts it.
_turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()


async def upload(
    runtime: Runtime, caller: Caller, account_id: str, content_type: str, body: AsyncIterable[bytes]
) -> Media:
    """Stores the file in a multipart `body`."""
    await runtime.db.read(find_account, caller, account_id)
    with new_draft(runtime.settings, account_id) as draft:
        await sources.read_multipart(draft, content_type, body)
        await naming.describe(draft, MediaSource())
        if draft.filename and draft.mime_type:
            draft.filename = naming.document_name(draft.filename, draft.mime_type)
        return await runtime.db.read(media_view, await _keep(runtime, caller, account_id, draft))


async def upload_bytes(
    runtime: Runtime, caller: Caller, account_id: str, filename: str, content: bytes
) -> MediaRef:
    """Stores a file that a form has brought into memory."""
    await runtime.db.read(find_account, caller, account_id)
    with new_draft(runtime.settings, account_id) as draft:
        await asyncio.to_thread(draft.append, content)
        await naming.describe(draft, MediaSource(filename=filename))
        return await _keep(runtime, caller, account_id, draft)


@asynccontextmanager
async def media_for(
    runtime: Runtime,
    caller: Caller,
    account_id: str,
    provider: Provider,
    content: Content,
    source: MediaSource,
    spool: Spool | None = None,
    *,
    incoming: bool = False,
) -> AsyncIterator[MediaRef]:
    """The stored file for a message. A new file is removed unless the block attaches it.

    An `incoming` file keeps its bytes, unless it is to be a voice note.
    """
    _check(source)
    purpose = fitting.purpose_of(content)
    file: MediaRef | None
    async with AsyncExitStack() as drafts:
        if source.id is not None:
            draft = await _read_stored(runtime, account_id, source.id, drafts)
        else:
            draft = drafts.enter_context(new_draft(runtime.settings, account_id))
            await _fill(runtime, draft, source, spool)
        await naming.describe(draft, source)

        async def fitted() -> Draft:
            spare = drafts.enter_context(new_draft(runtime.settings, account_id))
            return await fitting.fit(provider, content, draft, spare)

        async def stored(chosen: Draft) -> MediaRef:
            if chosen is draft and source.id is not None:
                return _ref(source.id, draft)
            return await _keep(runtime, caller, account_id, chosen)

        if purpose == "document":
            fitting.check_document(provider, draft, incoming=incoming)
            file = await stored(draft)
            file.filename = naming.document_name(file.filename, file.mime_type)
        elif incoming and purpose != "voice":
            draft.preview = (await fitted()).preview
            file = await stored(draft)
        elif source.id is None:
            file = await stored(await fitted())
        else:
            async with _turns.setdefault(source.id, asyncio.Lock()):
                file = await runtime.db.read(copies.find, source.id, purpose)
                if not (file and await files_of(runtime.db).has(FileKey(account_id, file.id))):
                    file = await stored(chosen := await fitted())
                    note = (source.id, purpose, file, chosen.preview)
                    await runtime.db.write_unflushed(copies.remember, *note)
            file.filename = draft.filename and naming.renamed(draft.filename, file.mime_type)
    try:
        yield file
    finally:
        if source.id is None:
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


async def _read_stored(
    runtime: Runtime, account_id: str, media_id: str, stack: AsyncExitStack
) -> Draft:
    known = await runtime.db.read(store.load_media, media_id)
    if known and known.account_id == account_id and known.state == "pending":
        # A bot may forward a file the moment it hears of it.
        with suppress(Gone, NotFound):
            await wait_for_file(runtime, media_id)
    file = await runtime.db.read(store.find_stored, account_id, media_id)
    path = await stack.enter_async_context(
        files_of(runtime.db).on_disk(FileKey(account_id, media_id))
    )
    if not path.is_file():
        raise Invalid.field(
            "media.id", "The file is missing from the media store. Upload it again."
        )
    preview = msgspec.convert(file.preview, Preview | None)
    return Draft(path, runtime.settings.media_max_size, file.mime_type, file.filename, preview)


async def _keep(runtime: Runtime, caller: Caller, account_id: str, draft: Draft) -> MediaRef:
    file, size = _ref(new_id("med"), draft), draft.size

    def insert(tx: Transaction) -> None:
        find_account(tx, caller, account_id)
        tx.insert(media, [store.new_media_row(tx, account_id, file)])
        store.mark_stored(tx, account_id, file.id, size, preview=draft.preview)

    files, key = files_of(runtime.db), FileKey(account_id, file.id)
    await files.keep(key, draft)
    try:
        await runtime.db.write(insert)
    except GatewayError:
        await files.delete([key])
        raise
    return file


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
