"""Makes things happen to a sandbox account, by the same way in as real traffic."""

import asyncio
import secrets
import zlib

from gateway.base import clock
from gateway.base.errors import Invalid, Unsupported
from gateway.connectors.sandbox.phone import OWN_ID, ChangeMembers, FailNextSend, new_wa_id
from gateway.connectors.sandbox.provider import PROVIDER
from gateway.core.accounts.queries import find_account, get_account
from gateway.core.accounts.schemas import Account
from gateway.core.accounts.state import change_connection
from gateway.core.directory.groups import group_id
from gateway.core.lifecycle.pairing import connect
from gateway.core.media.base64_text import Spool
from gateway.core.media.uploads import media_for
from gateway.core.messages.aliases import current_id
from gateway.core.messages.queries import find_message, get_message, load_message
from gateway.core.messages.recipients import Recipients
from gateway.core.receiving.intake import Intake
from gateway.core.runtime import Runtime
from gateway.core.sandbox import schemas
from gateway.core.sending.calls import report_and_reject_calls
from gateway.core.sending.validation import check_text, compose, link_target
from gateway.db.transaction import Record, Transaction
from gateway.model import addresses
from gateway.model import updates as u
from gateway.model.caller import Caller
from gateway.model.content import CAPTIONED_TYPES, Content, Failure
from gateway.model.messages import Message
from gateway.model.updates import Party

_QR_LIFETIME = clock.MINUTE
_LOOKS, _LOOK_SECONDS = 100, 0.02


class Simulation:
    """One sandbox account, on a caller's behalf. Raises Unsupported for any other account."""

    def __init__(self, runtime: Runtime, caller: Caller, account_id: str) -> None:
        caller.refuse_agent("Writing as the customer")
        self._runtime, self._caller, self._account_id = runtime, caller, account_id

    async def receive(self, new: schemas.IncomingMessage, spool: Spool | None = None) -> Message:
        """A repeated `wa_message_id` has no effect, and gives the first message."""
        runtime, account_id = self._runtime, self._account_id
        seen = await runtime.db.read(self._seen, new)
        if addresses.chat_type_of(seen.chat.id) == "group":
            people = [seen.sender.id] if seen.sender else []
            joined = ChangeMembers(chat=seen.chat, action="added", participant_ids=people)
            await runtime.dispatcher.perform(account_id, joined)
        if new.media is None:
            return await self._report_about(seen)
        async with media_for(
            runtime,
            self._caller,
            account_id,
            PROVIDER,
            seen.content,
            new.media,
            spool,
            incoming=True,
        ) as file:
            seen.media = u.RemoteMedia(source=file.id, filename=file.filename, stored=True)
            return await self._report_about(seen)

    async def edit(self, edit: schemas.SimulatedEdit) -> Message:
        message = await self._runtime.db.read(self._message, edit.message_id)
        if message.deleted_at or message.type not in {"text", *CAPTIONED_TYPES}:
            raise Invalid.field("message_id", "Only a text or a caption can be edited.")
        check_text(PROVIDER, Content(type=message.type, body=edit.body))
        return await self._report_about(
            u.MessageEdited(
                wa_message_id=message.wa_message_id,
                chat=Party(message.chat_id),
                sender=_author(message),
                body=edit.body,
                at=clock.now(),
            )
        )

    async def delete(self, deletion: schemas.SimulatedDeletion) -> Message:
        message = await self._runtime.db.read(self._message, deletion.message_id)
        return await self._report_about(
            u.MessageDeleted(
                wa_message_id=message.wa_message_id,
                chat=Party(message.chat_id),
                sender=_author(message),
                at=clock.now(),
            )
        )

    async def change_members(self, change: schemas.SimulatedMembership) -> None:
        chat = Party(group_id(change.chat_id), name=change.chat_name)
        ids, actor = await self._runtime.db.read(self._members, change)
        changed = u.MembershipChanged(
            chat=chat,
            action=change.action,
            participants=[Party(each) for each in ids],
            actor=actor,
            at=clock.now(),
        )
        await self._report(changed)
        command = ChangeMembers(chat=chat, action=change.action, participant_ids=ids)
        await self._runtime.dispatcher.perform(self._account_id, command)

    async def call(self, call: schemas.SimulatedCall) -> None:
        caller = Party(
            await self._runtime.db.read(lambda tx: self._recipients(tx).person(call.from_, "from"))
        )
        offer = u.CallOffered(call_id=new_wa_id(), caller=caller, at=clock.now(), video=call.video)
        await report_and_reject_calls(self._runtime, self._account_id, [offer])

    async def fail_next_send(self, fault: schemas.SimulatedFailure) -> None:
        def command(tx: Transaction) -> FailNextSend:
            chat_id = current_id(tx, self._account_id, self._recipients(tx).chat(fault.to, "to"))
            return FailNextSend(
                chat_id=chat_id, failure=Failure(code=fault.code, title=fault.title)
            )

        runtime = self._runtime
        await runtime.dispatcher.perform(self._account_id, await runtime.db.read(command))

    async def change_template(self, change: schemas.SimulatedTemplateStatus) -> None:
        await self._report(
            u.TemplateStatusChanged(
                template_id=str(zlib.crc32(f"{change.name} {change.language}".encode())),
                name=change.name,
                language=change.language,
                status=change.status,
                reason=change.reason,
                at=clock.now(),
            )
        )

    async def change_connection(self, new: schemas.SimulatedConnection) -> Account:
        """The account stays so, over restarts too, until it is connected again."""
        change = u.ConnectionChanged(status=new.status)
        if new.status == "pairing":
            change.qr = f"sandbox,{secrets.token_hex(16)}"
            change.qr_expires_at = clock.now() + _QR_LIFETIME
        elif new.status != "connected":
            change.reason = new.reason or "simulated"
            change.message = new.message or "The sandbox was told to go offline. Connect it again."
        if new.status != "connected":
            change.halted, change.revoked = True, new.revoked

        def store(tx: Transaction) -> Account:
            account_id = self._account(tx).id
            if new.status == "connected":
                connect(tx, self._caller, account_id)
            change_connection(tx, account_id, change)
            return get_account(tx, self._caller, account_id)

        return await self._runtime.db.write(store)

    def _account(self, tx: Transaction) -> Record:
        account = find_account(tx, self._caller, self._account_id)
        if account.provider != PROVIDER.name:
            raise Unsupported('Only an account with "provider": "sandbox" can be simulated.')
        return account

    def _recipients(self, tx: Transaction) -> Recipients:
        return Recipients(tx, self._account(tx))

    def _members(
        self, tx: Transaction, change: schemas.SimulatedMembership
    ) -> tuple[list[str], Party | None]:
        """Those who come or go, and who did it."""
        recipients = self._recipients(tx)
        actor = Party(recipients.person(change.actor, "actor")) if change.actor else None
        return recipients.people(change.participants, "participants"), actor

    def _message(self, tx: Transaction, any_id: str) -> Record:
        message = find_message(tx, self._caller, self._account(tx).id, any_id)
        if message.wa_message_id is None:
            raise Invalid.field("message_id", "That message has not been sent.")
        return message

    def _seen(self, tx: Transaction, new: schemas.IncomingMessage) -> u.MessageSeen:
        account = self._account(tx)
        recipients = Recipients(tx, account)
        (chat, sender), content = _parties(new, recipients), _content(new, recipients)
        target = None
        if new.reply_to or content.needs_target:
            chat_id = current_id(tx, account.id, chat.id)
            target = link_target(tx, self._caller, account.id, chat_id, content, new.reply_to)
            if target and target.wa_message_id is None:
                raise Invalid.field("reply_to", "That message has not been sent.")
        return u.MessageSeen(
            wa_message_id=new.wa_message_id or new_wa_id(),
            chat=chat,
            sender=sender,
            sent_at=clock.millis(new.sent_at) if new.sent_at else tx.now,
            content=content,
            reply_to=target.wa_message_id if target else None,
            from_me=new.from_me,
            mentions_me=OWN_ID in (content.mentions or ()),
            history=new.history,
        )

    async def _report(self, update: u.AnyUpdate) -> None:
        await self._runtime.db.read(self._account)
        await self._runtime.shared(Intake).report(self._account_id, [update])

    async def _report_about(
        self, update: u.MessageSeen | u.MessageEdited | u.MessageDeleted
    ) -> Message:
        runtime, account_id = self._runtime, self._account_id
        await runtime.shared(Intake).report(account_id, [update])
        # The update may be held behind a send to its chat, until a worker releases it.
        for _ in range(_LOOKS):
            if await runtime.db.read(load_message, account_id, update.wa_message_id):
                break
            await asyncio.sleep(_LOOK_SECONDS)
        return await runtime.db.read(get_message, self._caller, account_id, update.wa_message_id)


def _author(message: Record) -> Party | None:
    return Party(message.from_id) if message.direction == "incoming" else None


def _parties(new: schemas.IncomingMessage, recipients: Recipients) -> tuple[Party, Party | None]:
    """The chat and the sender."""
    if new.from_me:
        if new.chat_id is None or new.from_ is not None:
            raise Invalid.field("chat_id", "With from_me, give the chat here and leave from out.")
        return Party(recipients.chat(new.chat_id, "chat_id"), name=new.chat_name), None
    if new.from_ is None:
        raise Invalid.field("from", "Give the sender's phone number, or set from_me.")
    sender = Party(recipients.person(new.from_, "from"), name=new.from_name)
    if new.hidden_id:
        hidden_id = recipients.chat(new.hidden_id, "hidden_id")
        if addresses.split(hidden_id)[1] != addresses.LID:
            raise Invalid.field("hidden_id", "Give a privacy id, such as 100000000000001@lid.")
        sender = Party(sender.id, hidden_id, sender.name)
    if new.chat_id is None or recipients.chat(new.chat_id, "chat_id") == sender.id:
        return sender, sender
    return Party(group_id(new.chat_id), name=new.chat_name), sender


def _content(new: schemas.IncomingMessage, recipients: Recipients) -> Content:
    content = compose(new, recipients)
    check_text(PROVIDER, content)
    if content.interactive and not content.body:
        content.body = content.interactive.title
    for name in ("forwarded", "view_once", "order", "referral", "unsupported_type"):
        setattr(content, name, getattr(new, name))
    return content
