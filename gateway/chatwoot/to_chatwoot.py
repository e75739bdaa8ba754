"""Shows messages, edits, deletions and statuses in Chatwoot. Each task is safe to repeat."""

import mimetypes
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from gateway.base import clock
from gateway.chatwoot import pairs, queue
from gateway.chatwoot.client import Client, File, Post
from gateway.chatwoot.conversations import conversation_for
from gateway.chatwoot.failures import Missing
from gateway.chatwoot.links import Link
from gateway.chatwoot.wording import in_markdown
from gateway.core.jobs.outcomes import Done, Outcome, Wait
from gateway.core.media.disk import path_of
from gateway.core.media.store import load_media
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import message_view
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record, Transaction
from gateway.model.description import Role
from gateway.model.messages import Message

# For this long a file that is still being downloaded holds up its chat.
_WAIT_FOR_FILE, _LOOK_AT_FILE = 2 * clock.MINUTE, clock.SECOND
_PAGES_TO_SEARCH = 25
_PROGRESS = ("queued", "sent", "delivered", "read")


class ToChatwoot:
    def __init__(self, runtime: Runtime, link: Link, task: Record) -> None:
        self._runtime, self._db, self._task = runtime, runtime.db, task
        self._client, self._account_id = Client(runtime, link), link.account_id

    async def run(self) -> Outcome:
        task = self._task
        if task.kind == "refusal":
            await self._report_refusal(**task.payload)
        elif message := await self._db.read(self._load, task.payload["message_id"]):
            shown = await self._db.read(pairs.of_message, message.message_id)
            if task.kind == "show" and not await self._show(message, shown):
                return Wait(_LOOK_AT_FILE)
            if task.kind == "remove":
                await self._remove(shown)
            elif shown and message.direction == "outgoing":
                await self._report_status(shown[0])
        return Done()

    def _load(self, tx: Transaction, message_id: str) -> Message | None:
        row = load_message(tx, self._account_id, message_id)
        return message_view(tx, row._asdict()) if row else None

    async def _show(self, message: Message, shown: Sequence[Record]) -> bool:
        """False while its file is on the way. Chatwoot cannot edit, so an edit is a new message."""
        task, digest = self._task, pairs.digest_of(message.type, message.body)
        is_retry = task.tries > 1
        if (shown and shown[-1].digest == digest) or (message.deleted_at and not is_retry):
            return True
        is_edit = bool(shown and message.edited_at)
        file = message.media if message.file_may_leave and not is_edit else None
        stored = await self._db.read(load_media, file.id) if file else None
        is_coming = stored and stored.state == "pending" and stored.due_at is not None
        if is_coming and clock.steady() < task.created_at + _WAIT_FOR_FILE:
            return False
        source_id = f"{message.message_id}:{task.id}" if shown else message.message_id
        quoted = shown or await self._db.read(pairs.of_message, message.reply_to or "")
        elsewhere: list[Role] = ["transcript"]
        elsewhere += ["quote"] if quoted else []
        elsewhere += ["file"] if file or is_edit else []
        post = Post(
            in_markdown(message, shown=elsewhere, is_edit=is_edit),
            message.direction == "incoming",
            source_id,
            quoted[0].chatwoot_id if quoted else None,
        )
        if file:
            post = self._with_file(post, message, stored)

        async def post_once(*, afresh: bool) -> None:
            place = await conversation_for(self._db, self._client, task, afresh=afresh)
            posted = await self._find(place, source_id) if is_retry else None
            # An earlier try may have posted an earlier text, which the edit's task then follows.
            known = None if posted and message.edited_at and not shown else digest
            if not (posted or message.deleted_at):
                posted = await self._client.post(place, post)
            if posted:
                record = partial(self._record, message.message_id, place, posted, known)
                await self._db.write(queue.TASKS.settle, task, record)

        try:
            await post_once(afresh=False)
        except Missing:
            await post_once(afresh=True)
        return True

    def _with_file(self, post: Post, message: Message, stored: Record | None) -> Post:
        """A file that Chatwoot cannot have goes as a link, so that its message is not lost."""
        assert message.media
        path = path_of(self._runtime.settings, self._account_id, message.media.id)
        if stored and stored.state == "stored" and path.is_file() and not self._task.failures:
            mime_type = stored.mime_type.partition(";")[0]
            extension = ".ogg" if mime_type == "audio/ogg" else mimetypes.guess_extension(mime_type)
            name = message.media.filename or f"{message.type}{extension or ''}"
            return post._replace(file=File(path, name, mime_type))
        note = f"_The {message.type} could not be attached:_ {message.media.url}"
        return post._replace(content=f"{post.content}\n{note}".lstrip())

    async def _find(self, conversation_id: int, source_id: str) -> int | None:
        """Chatwoot drops no repeats. An earlier try came after the last post that is recorded."""
        recorded, before = (
            await self._db.read(pairs.last_posted, self._account_id, conversation_id),
            None,
        )
        for _ in range(_PAGES_TO_SEARCH):
            page = await self._client.messages(conversation_id, before)
            found = next((each.id for each in page if each.source_id == source_id), None)
            if found or not page or (before := min(each.id for each in page)) <= recorded:
                return found
        return None

    def _record(
        self,
        message_id: str,
        place: int,
        posted: int,
        digest: bytes | None,
        tx: Transaction,
        _task: Record,
    ) -> Done:
        """The task ends in the same commit, or a repeat would take the message for an edit."""
        if load_message(tx, self._account_id, message_id):
            role: pairs.Role = "edit" if pairs.of_message(tx, message_id) else "copy"
            pairs.add(tx, self._account_id, place, posted, role, message_id, digest)
        return Done()

    async def _remove(self, shown: Sequence[Record]) -> None:
        for pair in shown:
            parts = await self._db.read(
                pairs.of_chatwoot_message, self._account_id, pair.chatwoot_id
            )
            # Deleting an agent's message there would delete its other parts on WhatsApp.
            if len(parts) == 1 and pair.status != "deleted":
                with suppress(Missing):
                    await self._client.delete(pair.conversation_id, pair.chatwoot_id)

    async def _report_status(self, pair: Record) -> None:
        """An agent's message in several parts has come as far as the slowest of them."""
        parts = await self._db.read(pairs.of_chatwoot_message, self._account_id, pair.chatwoot_id)
        if not parts or pair.status == "deleted":
            return
        reason = None
        if failed := [part for part in parts if part.message_status not in _PROGRESS]:
            error = failed[0].error or {}
            status = "failed"
            reason = " ".join(filter(None, (error.get("title"), error.get("details"))))
        else:
            status = _PROGRESS[min(_PROGRESS.index(part.message_status) for part in parts)]
        if status not in ("queued", pair.status):
            await self._set_status(pair.conversation_id, pair.chatwoot_id, status, reason)

    async def _report_refusal(self, chatwoot_id: int, reason: str) -> None:
        parts = await self._db.read(pairs.of_chatwoot_message, self._account_id, chatwoot_id)
        if parts:
            await self._set_status(parts[0].conversation_id, chatwoot_id, "failed", reason)

    async def _set_status(
        self, conversation_id: int, chatwoot_id: int, status: str, reason: str | None
    ) -> None:
        with suppress(Missing):
            await self._client.set_status(conversation_id, chatwoot_id, status, reason)
        await self._db.write_unflushed(pairs.set_status, self._account_id, chatwoot_id, status)
