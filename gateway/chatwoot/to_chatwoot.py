"""Shows messages, edits, deletions and statuses in Chatwoot. Each task is safe to repeat."""

from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress

from gateway.base import clock
from gateway.chatwoot import pairs, queue
from gateway.chatwoot.client import Client, Conversation, File, Post, Posted
from gateway.chatwoot.conversations import Conversations
from gateway.chatwoot.failures import Missing, Outage, Refused
from gateway.chatwoot.links import Link
from gateway.chatwoot.missed_deletions import queue_deletions
from gateway.chatwoot.problems import expect_call
from gateway.chatwoot.wording import in_markdown, transcript_in_markdown
from gateway.core.jobs.outcomes import Done, GiveUp, Outcome, Wait
from gateway.core.media import file_names
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
from gateway.core.media.store import load_media
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import message_view
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record, Transaction
from gateway.model.description import Role
from gateway.model.messages import Message

# For this long a file that is still being downloaded holds up its chat.
_WAIT_FOR_FILE, _LOOK_AT_FILE = 2 * clock.MINUTE, clock.SECOND
# For this long a message waits while Chatwoot refuses everything in its chat.
_WAIT_FOR_CHAT = clock.DAY
_CONVERSATIONS_TO_SEARCH = 3
_PROGRESS = ("queued", "sent", "delivered", "read")
_BY_A_PERSON = (None, "phone", "dashboard", "chatwoot")
_STAND_IN = "_Chatwoot refused a message here. Read it in the gateway's inbox._"


class ToChatwoot:
    def __init__(self, runtime: Runtime, link: Link, task: Record) -> None:
        self._runtime, self._db, self._task = runtime, runtime.db, task
        self._client, self._account_id = Client(runtime, link), link.account_id
        self._conversations = Conversations(self._db, self._client, task)
        self._is_last_try = task.failures >= queue.TASKS.retries.most_retries

    async def run(self) -> Outcome:
        task = self._task
        if task.kind == "refusal":
            return await self._report_refusal(**task.payload)
        if not (message := await self._db.read(self._load, task.payload["message_id"])):
            return Done()
        every = await self._db.read(pairs.of_message, message.message_id)
        shown = [pair for pair in every if pair.role != "note"]
        if task.kind == "remove":
            await self._remove(every)
        elif task.kind == "note":
            if shown and len(shown) == len(every) and message.transcript:
                await self._add_note(message, shown[0])
        elif task.kind == "show" and not await self._show_patiently(message, shown):
            return Wait(_LOOK_AT_FILE)
        elif shown and message.direction == "outgoing":
            await self._report_status(shown[0])
        return Done()

    def _load(self, tx: Transaction, message_id: str) -> Message | None:
        row = load_message(tx, self._account_id, message_id)
        return message_view(tx, row._asdict()) if row else None

    async def _show_patiently(self, message: Message, shown: Sequence[Record]) -> bool:
        """If Chatwoot refuses the stand-in too, the fault is not this message's."""
        try:
            return await self._show(message, shown)
        except Refused as error:
            if self._is_last_try and clock.steady() < self._task.created_at + _WAIT_FOR_CHAT:
                raise Outage(str(error), error.status) from None
            raise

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
        role: pairs.Role = "edit" if shown else "copy"
        place = await self._conversations.current()
        if is_retry and (earlier := await self._find_anywhere(place, source_id)):
            # An earlier try may have posted an earlier text, which the edit's task then follows.
            known = None if message.edited_at and not shown else digest
            await self._record(message, earlier, role, known)
            return True
        if message.deleted_at:
            return True
        place = await self._conversations.for_next_message(place)
        quoted = shown or await self._db.read(pairs.of_message, message.reply_to or "")
        # Chatwoot shows a quote only from the same conversation.
        is_here = quoted and quoted[0].conversation_id == place.id
        target = await self._look_up(quoted[0]) if is_here else None
        elsewhere: list[Role] = ["transcript"]
        elsewhere += ["quote"] if target else []
        elsewhere += ["file"] if file or is_edit else []
        post = Post(
            in_markdown(message, shown=elsewhere, is_edit=is_edit),
            message.direction == "incoming",
            source_id,
            target.id if target else None,
            by_bot=message.origin not in _BY_A_PERSON,
        )
        began, refusal = clock.steady(), None
        try:
            async with AsyncExitStack() as files:
                post = await self._with_file(post, message, stored, files) if file else post
                posted = await self._client.post(place.id, post)
        except Refused as error:
            if not self._is_last_try:
                raise
            stand_in = Post(_STAND_IN, post.incoming, source_id, by_bot=post.by_bot)
            if not (found := await self._find(place.id, source_id)):
                refusal = str(error)
            posted = found or await self._client.post(place.id, stand_in)
        await self._record(message, posted, role, digest, began, refusal)
        return True

    async def _with_file(
        self, post: Post, message: Message, stored: Record | None, files: AsyncExitStack
    ) -> Post:
        """A file that Chatwoot cannot have goes as a link, so that its message is not lost."""
        assert message.media
        if stored and stored.state == "stored" and not self._task.failures:
            key, mime_type = (
                FileKey(self._account_id, stored.id),
                file_names.essence(stored.mime_type),
            )
            path = await files.enter_async_context(files_of(self._db).on_disk(key))
            if path.is_file():
                name = message.media.filename or file_names.name_by_type(message.type, mime_type)
                return post._replace(file=File(path, name, mime_type))
        note = f"_The {message.type} could not be attached:_ {message.media.url}"
        return post._replace(content=f"{post.content}\n{note}".lstrip())

    async def _add_note(self, message: Message, original: Record) -> None:
        if not await self._look_up(original):
            return
        place, source_id = original.conversation_id, f"{message.message_id}:transcript"
        posted = await self._find(place, source_id) if self._task.tries > 1 else None
        text = transcript_in_markdown(message)
        note = Post(text, False, source_id, original.chatwoot_id, by_bot=True, private=True)
        await self._record(message, posted or await self._client.post(place, note), "note")

    async def _find_anywhere(self, current: Conversation, source_id: str) -> Posted | None:
        """The chat may have moved to another conversation since the earlier try."""
        others = (await self._client.conversations(current.contact.id))[:_CONVERSATIONS_TO_SEARCH]
        for conversation_id in dict.fromkeys(each.id for each in (current, *others)):
            if found := await self._find(conversation_id, source_id):
                return found
        return None

    async def _find(self, conversation_id: int, source_id: str) -> Posted | None:
        """Chatwoot drops no repeats. An earlier try came after the last post that is recorded."""
        last = await self._db.read(pairs.last_posted, self._account_id, conversation_id)
        after = last.chatwoot_id if last and await self._look_up(last) else 0
        while page := await self._client.messages_after(conversation_id, after):
            if found := next((each for each in page if each.source_id == source_id), None):
                return found
            after = max(each.id for each in page)
        return None

    async def _look_up(self, pair: Record) -> Posted | None:
        """The pair is forgotten if Chatwoot has lost its message, or has used its id again."""
        found = await self._client.message(pair.conversation_id, pair.chatwoot_id)
        if found and pairs.is_same(pair, found.remote):
            return found
        await self._db.write_unflushed(pairs.forget, [pair])
        return None

    async def _record(
        self,
        message: Message,
        posted: Posted,
        role: pairs.Role,
        digest: bytes | None = None,
        posted_at: int | None = None,
        refusal: str | None = None,
    ) -> None:
        """The task ends in the same commit, or a repeat would take the message for an edit."""

        def record(tx: Transaction, _task: Record) -> Outcome:
            if load_message(tx, self._account_id, message.message_id):
                pairs.add(tx, self._account_id, posted.remote, role, message.message_id, digest)
            if posted_at:
                expect_call(tx, self._account_id, posted_at)
            return GiveUp(refusal) if refusal else Done()

        await self._db.write(queue.TASKS.settle, self._task, record)

    async def _remove(self, shown: Sequence[Record]) -> None:
        for pair in shown:
            parts = await self._db.read(pairs.with_id, self._account_id, pair.chatwoot_id)
            # Deleting an agent's message there would delete its other parts on WhatsApp.
            if len(parts) == 1 and pair.status != "deleted" and await self._look_up(pair):
                with suppress(Missing):
                    await self._client.delete(pair.conversation_id, pair.chatwoot_id)

    async def _report_status(self, pair: Record) -> None:
        """An agent's message in several parts has come as far as the slowest of them."""
        parts = await self._db.read(pairs.with_id, self._account_id, pair.chatwoot_id)
        if not parts or pair.status == "deleted":
            return
        reason = None
        if failed := [part for part in parts if part.message_status not in _PROGRESS]:
            error = failed[0].error or {}
            status = "failed"
            reason = " ".join(filter(None, (error.get("title"), error.get("details"))))
        else:
            status = _PROGRESS[min(_PROGRESS.index(part.message_status) for part in parts)]
        if status in ("queued", pair.status) or not (found := await self._look_up(pair)):
            return
        if (found.content_attributes or {}).get("deleted"):
            # Its webhook may be lost, and a new status would clear the red mark that says so.
            await self._db.write(queue_deletions, self._account_id, [found])
        else:
            await self._set_status(parts, status, reason)

    async def _report_refusal(
        self, chatwoot_id: int, reason: str, written_at: int | None = None
    ) -> Outcome:
        parts = await self._db.read(pairs.with_id, self._account_id, chatwoot_id)
        is_ours = parts and (written_at is None or parts[0].written_at in (None, written_at))
        if not is_ours or not (found := await self._look_up(parts[0])):
            return GiveUp(f"An agent's message failed, and Chatwoot no longer has it. {reason}")
        # After a restore: the old gateway has sent it, and a red mark would invite a second send.
        if found.status not in ("delivered", "read") or parts[0].status == "deleted":
            await self._set_status(parts, "failed", reason)
        return Done()

    async def _set_status(self, parts: Sequence[Record], status: str, reason: str | None) -> None:
        with suppress(Missing):
            first = parts[0]
            await self._client.set_status(first.conversation_id, first.chatwoot_id, status, reason)
        await self._db.write_unflushed(pairs.set_status, parts, status)
