"""Gives a chat its contact and conversation in Chatwoot. It looks before it makes either.

Chatwoot uses its ids again after it has lost data, so a stored id is checked at each use.
"""

from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import select

from gateway.chatwoot import pairs, queue
from gateway.chatwoot.client import Client, Contact, Conversation
from gateway.chatwoot.failures import Missing, Refused
from gateway.core.messages.aliases import current_id, earlier_ids
from gateway.db.database import Database
from gateway.db.tables.messages import chats
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import chat_type_of, is_valid, phone_number_of, split


class _Person(NamedTuple):
    # Today's id first.
    ids: list[str]
    name: str | None

    @property
    def fields(self) -> dict[str, str]:
        chat_id = self.ids[0]
        number = (digits := phone_number_of(chat_id)) and f"+{digits}"
        name = (self.name or number or split(chat_id)[0])[:200]
        name += " (group)" if chat_type_of(chat_id) == "group" else ""
        return {"name": name, "identifier": chat_id} | ({"phone_number": number} if number else {})

    def is_id(self, text: str) -> bool:
        """Whether it is just their number or id, as a contact's name is before they write."""
        return text.lstrip("+").removesuffix(" (group)") in (split(each)[0] for each in self.ids)

    def may_own(self, conversation: Conversation) -> bool:
        """False for one that the gateway made for another chat."""
        return conversation.source_id in self.ids or not is_valid(*split(conversation.source_id))


class Conversations:
    """Those of one task's chat."""

    def __init__(self, db: Database, client: Client, task: Record) -> None:
        self._db, self._client, self._task = db, client, task

    async def current(self) -> Conversation:
        """It may be resolved. Its contact gets the person's latest name and number."""
        account_id, chat_id = self._task.account_id, self._task.chat_id
        person = await self._db.read(_person, account_id, chat_id)
        known = await self._db.read(pairs.conversation_of, account_id, chat_id)
        found = await self._still_there(known, person) if known else None
        found = found or await self._find_or_make(person)
        contact = found.contact
        is_outdated = bool(known and known.is_outdated) or contact.identifier in person.ids[1:]
        # The message matters more than the contact's details.
        with suppress(Missing, Refused):
            await self._update(found, person, known.contact_name if known else None, is_outdated)
        stored = known and (known.conversation_id, known.opened_at, known.contact_name)
        if is_outdated or stored != (found.id, found.created_at, person.fields["name"]):
            await self._db.write_unflushed(self._remember, person, found)
        return found

    async def for_next_message(self, current: Conversation) -> Conversation:
        """After a resolved one comes a new one, unless the inbox is locked to a single one."""
        # A blocked contact's new conversations are resolved from the start.
        if current.status != "resolved" or current.contact.blocked:
            return current
        if (await self._client.own_inbox()).lock_to_single_conversation:
            return current
        person = await self._db.read(_person, self._task.account_id, self._task.chat_id)
        free = await self._free(current.contact, person)
        found = next((each for each in free if each.status != "resolved"), None)
        found = found or await self._create(current.contact, person)
        await self._db.write_unflushed(self._remember, person, found)
        return found

    async def _still_there(self, known: Record, person: _Person) -> Conversation | None:
        if not (found := await self._client.conversation(known.conversation_id)):
            return None
        if known.opened_at is not None:
            return found if found.created_at == known.opened_at else None
        # An earlier release stored it, without its time. The inbox may be another one by now.
        await self._client.own_inbox()
        contact = found.contact
        is_theirs = contact.identifier in person.ids or person.is_id(contact.phone_number or "")
        is_theirs = is_theirs or found.source_id in person.ids
        return found if is_theirs and person.may_own(found) else None

    async def _find_or_make(self, person: _Person) -> Conversation:
        await self._client.own_inbox()
        contact = await self._find_contact(person)
        contact = contact or await self._client.create_contact(person.ids[0], person.fields)
        free = await self._free(contact, person)
        return free[0] if free else await self._create(contact, person)

    async def _free(self, contact: Contact, person: _Person) -> list[Conversation]:
        """A merged contact may have two numbers, and an answer must go to the one that asked."""
        theirs = filter(person.may_own, await self._client.conversations(contact.id))
        return [each for each in theirs if not await self._db.read(self._is_taken, person, each)]

    async def _create(self, contact: Contact, person: _Person) -> Conversation:
        made = await self._client.create_conversation(contact.id, person.ids[0])
        if not await self._db.read(self._is_taken, person, made):
            return made
        # The number has a new owner, and Chatwoot gave the earlier owner's single conversation.
        source_id = self._task.id
        own = await self._with_same_address(person)
        own = own or await self._client.create_contact(source_id, person.fields)
        return await self._client.create_conversation(own.id, source_id)

    async def _find_contact(self, person: _Person) -> Contact | None:
        """The inbox's own ids come first, since they outlast an agent's merges and edits."""
        for chat_id in person.ids:
            if contact := await self._client.contact_in_inbox(chat_id):
                return contact
        return await self._with_same_address(person)

    async def _with_same_address(self, person: _Person) -> Contact | None:
        for attribute in ("phone_number", "identifier"):
            value = person.fields.get(attribute)
            if value and (contact := await self._client.contact_with(attribute, value)):
                return contact
        return None

    async def _update(
        self, found: Conversation, person: _Person, given_name: str | None, is_outdated: bool
    ) -> None:
        """What an agent or another program wrote stays. A learnt number may join two contacts."""
        contact, fields = found.contact, person.fields if is_outdated else {}
        other = await self._with_same_address(person) if is_outdated else None
        if other and other.id != contact.id:
            await self._client.merge_contacts(other.id, contact.id)
            found.meta.sender = other
            return
        name, old = person.fields["name"], contact.name or ""
        fields.pop("name", None)
        if old != name and (not old or person.is_id(old) or (person.name and old == given_name)):
            fields["name"] = name
        if contact.identifier and contact.identifier not in person.ids:
            fields.pop("identifier", None)
        if fields:
            await self._client.change_contact(contact.id, fields)

    def _is_taken(self, tx: Transaction, person: _Person, found: Conversation) -> bool:
        owner = pairs.owner_of(tx, self._task.account_id, found.id)
        if not owner or owner.chat_id in person.ids:
            return False
        if owner.opened_at is None:
            is_unclear = found.source_id not in ("", *person.ids)
            return is_unclear and owner.contact_id == found.contact.id
        return bool(owner.opened_at == found.created_at)

    def _remember(self, tx: Transaction, person: _Person, found: Conversation) -> None:
        """Unless the person was erased meanwhile, or the link was moved to another inbox."""
        if queue.TASKS.held(tx, self._task):
            place = pairs.Place(found.id, found.created_at, found.contact.id)
            name = person.fields["name"]
            pairs.set_conversation(tx, self._task.account_id, person.ids[0], place, name)


def _person(tx: Transaction, account_id: str, chat_id: str) -> _Person:
    today = current_id(tx, account_id, chat_id)
    name = tx.scalar(select(chats.c.name).filter_by(account_id=account_id, id=today))
    return _Person([today, *earlier_ids(tx, account_id, today)], name)
