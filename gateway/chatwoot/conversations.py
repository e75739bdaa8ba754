"""Gives a chat one contact and one conversation in Chatwoot. It looks before it makes either."""

from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import select

from gateway.chatwoot import pairs, queue
from gateway.chatwoot.client import Client, Contact
from gateway.chatwoot.failures import Missing, Refused
from gateway.core.messages.aliases import current_id
from gateway.db.database import Database
from gateway.db.tables.messages import aliases, chats
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import chat_type_of, phone_number_of, split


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


async def conversation_for(
    db: Database, client: Client, task: Record, *, afresh: bool = False
) -> int:
    """`afresh` is for when Chatwoot no longer has the conversation that was stored."""
    account_id, chat_id = task.account_id, task.chat_id
    known = None if afresh else await db.read(pairs.conversation_of, account_id, chat_id)
    if known and not known.is_outdated:
        return int(known.conversation_id)
    person = await db.read(_person, account_id, chat_id)
    chat_id = person.ids[0]
    if known:
        conversation_id, contact_id = known.conversation_id, known.contact_id
        # The message matters more than the number on the contact.
        with suppress(Missing, Refused):
            contact_id = contact_id and await _update(client, contact_id, person)
    else:
        contact = await _find(client, person) or await client.create_contact(chat_id, person.fields)
        contact_id = contact.id
        if contact.identifier in person.ids[1:]:
            with suppress(Refused):
                contact_id = await _update(client, contact_id, person)
        theirs = await client.conversations(contact_id)
        conversation_id = await db.read(_first_free, account_id, chat_id, theirs)
        conversation_id = conversation_id or await client.create_conversation(contact_id, chat_id)
    await db.write_unflushed(_remember, task, chat_id, conversation_id, contact_id)
    return int(conversation_id)


async def _find(client: Client, person: _Person) -> Contact | None:
    """The inbox's own ids come first, since they outlast an agent's merges and edits."""
    for chat_id in person.ids:
        if contact := await client.contact_in_inbox(chat_id):
            return contact
    return await _with_same_address(client, person)


async def _with_same_address(client: Client, person: _Person) -> Contact | None:
    for attribute in ("phone_number", "identifier"):
        value = person.fields.get(attribute)
        if value and (contact := await client.contact_with(attribute, value)):
            return contact
    return None


async def _update(client: Client, contact_id: int, person: _Person) -> int:
    """Gives the contact a number that was learnt, or merges it into the contact that has it."""
    other = await _with_same_address(client, person)
    if other and other.id != contact_id:
        await client.merge_contacts(other.id, contact_id)
        return other.id
    contact, fields = await client.contact(contact_id), person.fields
    # What an agent or another program wrote stays.
    if contact.name and contact.name.lstrip("+") not in (split(each)[0] for each in person.ids):
        del fields["name"]
    if contact.identifier and contact.identifier not in person.ids:
        del fields["identifier"]
    if fields:
        await client.change_contact(contact_id, fields)
    return contact_id


def _person(tx: Transaction, account_id: str, chat_id: str) -> _Person:
    today = {"account_id": account_id, "id": current_id(tx, account_id, chat_id)}
    earlier = tx.scalars(select(aliases.c.alias).filter_by(**today))
    return _Person([today["id"], *earlier], tx.scalar(select(chats.c.name).filter_by(**today)))


def _first_free(tx: Transaction, account_id: str, chat_id: str, ids: list[int]) -> int | None:
    """A merged contact may have two numbers, and an answer must go to the one that asked."""
    free = (each for each in ids if pairs.chat_of(tx, account_id, each) in (None, chat_id))
    return next(free, None)


def _remember(
    tx: Transaction, task: Record, chat_id: str, conversation_id: int, contact_id: int | None
) -> None:
    """Unless the person was erased meanwhile, or the link was moved to another inbox."""
    if queue.TASKS.held(tx, task):
        pairs.set_conversation(tx, task.account_id, chat_id, conversation_id, contact_id)
