"""Queues what agents write, and deletes what they delete.

All parts of a message are queued in the commit that ends its task, so each is sent once.
"""

import dataclasses
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from urllib.parse import urlsplit

import msgspec

from gateway.base import clock
from gateway.base.errors import GatewayError, Invalid, NotFound, TooLarge, Unavailable
from gateway.chatwoot import pairs, queue
from gateway.chatwoot.client import Client
from gateway.chatwoot.failures import ChatwootError, Outage, Refused
from gateway.chatwoot.links import Link
from gateway.chatwoot.parts import parts_of
from gateway.chatwoot.templates import template_message
from gateway.chatwoot.webhook import AgentMessage
from gateway.connectors.base import Provider
from gateway.connectors.meta.templates import ListTemplates
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import find_account
from gateway.core.jobs.outcomes import Done, GiveUp, Outcome
from gateway.core.media.uploads import media_for
from gateway.core.messages.aliases import current_id
from gateway.core.runtime import Runtime
from gateway.core.sending.actions import delete_message
from gateway.core.sending.requests import SendRequest, accept_requests
from gateway.core.sending.validation import NewMessage
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import chat_type_of
from gateway.model.caller import SYSTEM
from gateway.model.content import Content
from gateway.model.failures import ConnectorError
from gateway.model.media import MediaRef, MediaSource
from gateway.model.messages import Origin

_NOT_SENT = (None, "failed", "unknown")
_FILES = "/rails/active_storage/"


class _CannotSend(Exception):
    """No further try would help."""


class ToWhatsApp:
    def __init__(self, runtime: Runtime, link: Link, task: Record) -> None:
        self._runtime, self._db, self._link, self._task = runtime, runtime.db, link, task
        self._client, self._message = (
            Client(runtime, link),
            msgspec.convert(task.payload, AgentMessage),
        )

    async def run(self) -> Outcome:
        known = await self._db.read(self._known)
        try:
            if self._task.kind == "delete":
                await self._delete(known)
            elif await self._is_wanted(known):
                await self._send(known)
        except Unavailable as error:
            raise Outage(error.message) from None
        except (GatewayError, _CannotSend) as error:
            return GiveUp(_reason(error))
        return Done()

    def _known(self, tx: Transaction) -> Sequence[Record]:
        return pairs.of_remote(tx, self._link.account_id, self._message.remote)

    async def _is_wanted(self, known: Sequence[Record]) -> bool:
        if self._task.kind == "send":
            return not known
        if known and not any(pair.status == "failed" for pair in known):
            return False
        # The webhook has no status. A failed message that is `sent` again was retried by an agent.
        message = self._message
        found = await self._client.message(message.conversation_id, message.id)
        return bool(
            found and found.status == "sent" and message.created_at in (None, found.created_at)
        )

    async def _send(self, known: Sequence[Record]) -> None:
        chat_id, link = self._task.chat_id, self._link
        if any(pair.role in pairs.POSTED for pair in known):
            raise _CannotSend("This message was not written in Chatwoot. Write it again.")
        if not chat_id:
            raise _CannotSend("The contact has no phone number. Add one with its country code.")
        if self._message.is_in_doubt:
            raise _CannotSend(
                "This conversation was with another number before. Check the contact's number, "
                "and press Retry."
            )
        if chat_type_of(chat_id) == "group" and not link.groups:
            raise _CannotSend("Groups are switched off in the gateway's link to Chatwoot.")
        if clock.steady() > self._task.created_at + self._runtime.settings.send_expiry:
            raise _CannotSend("It could not be sent in time.")
        account = await self._db.read(find_account, SYSTEM, link.account_id)
        provider = PROVIDERS[account.provider]
        origin: Origin = "chatwoot" if self._message.by_person else "api"
        sent = {pair.part for pair in known if pair.message_status not in _NOT_SENT}
        if (chosen := self._message.template) and ListTemplates in provider.commands:
            parts = [await template_message(self._runtime, account.id, chat_id, chosen)]
        else:
            parts = parts_of(self._message, provider, chat_id)
        if not parts:
            raise _CannotSend("It has nothing that WhatsApp can show.")
        requests = {}
        async with AsyncExitStack() as files:
            for number, new in enumerate(parts):
                if number not in sent:
                    file = await self._fetch(files, provider, new) if new.media else None
                    requests[number] = SendRequest(SYSTEM, account.id, new, origin, None, file)
            # While the files are still held, so the task is settled here.
            await self._db.write(queue.TASKS.settle, self._task, partial(self._enqueue, requests))

    async def _fetch(self, files: AsyncExitStack, provider: Provider, new: NewMessage) -> MediaRef:
        """A file that WhatsApp would not show as what it is goes as a document."""
        assert new.media
        url = new.media.url or ""
        if _FILES in url:
            # Chatwoot names its files by FRONTEND_URL, which may be wrong or out of date.
            url = self._link.base_url + url[url.index(_FILES) :]
            new.media = MediaSource(url=url)
        try:
            runtime = self._allowed_to_fetch(url)
            await runtime.outbound.check(url, runtime.settings.private_media_sources)
        except ValueError as error:
            raise _CannotSend(f"The file could not be fetched. {error}") from None
        content = Content(type=new.type, voice=new.voice)
        try:
            return await files.enter_async_context(
                media_for(runtime, SYSTEM, self._link.account_id, provider, content, new.media)
            )
        except (Invalid, TooLarge) as error:
            if error.details[0].field == "media.url":
                await self._client.inboxes()  # Raises Outage if Chatwoot as a whole is away.
                raise Refused(f"The file could not be fetched. {_reason(error)}") from None
            if new.type == "document" or "document" not in provider.sends:
                raise
        new.type, new.voice = "document", False
        return await self._fetch(files, provider, new)

    def _allowed_to_fetch(self, url: str) -> Runtime:
        """A file on Chatwoot's own server may be fetched wherever Chatwoot may be reached."""
        settings = self._runtime.settings
        if urlsplit(url).netloc.lower() != urlsplit(self._link.base_url).netloc:
            return self._runtime
        media, targets = settings.private_media_sources, settings.private_targets
        both = dataclasses.replace(
            media, networks=media.networks + targets.networks, hosts=media.hosts | targets.hosts
        )
        settings = dataclasses.replace(settings, private_media_sources=both)
        return dataclasses.replace(self._runtime, settings=settings)

    def _enqueue(self, requests: dict[int, SendRequest], tx: Transaction, task: Record) -> Done:
        message, account_id, known = self._message, self._link.account_id, self._known(tx)
        if not requests or any(pair.role == "deleted" for pair in known):
            return Done()
        pairs.set_status(tx, known, "sent")
        pairs.forget(tx, [pair for pair in known if pair.part in requests or not pair.message_id])
        if 0 in requests:
            # Retry removes the quote from Chatwoot's message.
            earlier = known[0].reply_to if known and known[0].part == 0 else None
            requests[0].new.reply_to = self._quoted(tx, task.chat_id) or earlier
        for number, queued in zip(requests, accept_requests(tx, [*requests.values()]), strict=True):
            if isinstance(queued, GatewayError):
                raise queued
            digest = pairs.digest_of(queued.type, queued.body)
            pairs.add(tx, account_id, message.remote, "agent", queued.message_id, digest, number)
        # The customer's answer belongs where the agent wrote.
        place = pairs.Place(message.conversation_id, message.opened_at, message.contact_id)
        old = pairs.conversation_of(tx, account_id, task.chat_id)
        if not old or old.conversation_id != place[0] or old.opened_at not in (None, place[1]):
            name = old.contact_name if old else None
            pairs.set_conversation(tx, account_id, task.chat_id, place, name)
        return Done()

    def _quoted(self, tx: Transaction, chat_id: str) -> str | None:
        """Only from this chat: under an id that was used again, it could be anyone's message."""
        message, account_id = self._message, self._link.account_id
        for pair in pairs.with_id(tx, account_id, message.in_reply_to or 0):
            is_here = pair.message_id and pair.conversation_id == message.conversation_id
            if is_here and current_id(tx, account_id, pair.chat_id) == chat_id:
                return str(pair.message_id)
        return None

    async def _delete(self, known: Sequence[Record]) -> None:
        account_id = self._link.account_id
        await self._db.write_unflushed(pairs.set_status, known, "deleted")
        for pair in known:
            if pair.role not in ("agent", "copy") or pair.direction != "outgoing":
                continue
            try:
                with suppress(NotFound):
                    await delete_message(self._runtime, SYSTEM, account_id, pair.message_id)
            except ConnectorError as error:
                raise (Refused if error.outcome == "refused" else Outage)(str(error)) from None
            except GatewayError as error:
                if error.code == "MESSAGE_NOT_SENT":  # It may be on its way at this moment.
                    raise Refused(error.message) from None
                raise
        if known and (message := self._message).has_failed:
            with suppress(ChatwootError):  # The deletion is done, whatever Chatwoot shows.
                await self._client.set_status(message.conversation_id, message.id, "sent")


def _reason(error: Exception) -> str:
    """Without the names of the API's fields, which mean nothing to an agent."""
    details = error.details if isinstance(error, Invalid) else []
    return " ".join(detail.message for detail in details) or str(error)
