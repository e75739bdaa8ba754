"""Contacts, profile pictures, and whether a number is on WhatsApp."""

from msgspec import Struct
from sqlalchemy import select

from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import find_account
from gateway.core.messages.aliases import current_id, current_ids
from gateway.core.messages.queries import find_chat_id
from gateway.core.messages.recipients import read_number
from gateway.core.runtime import Runtime
from gateway.db.pages import Page, PageRequest, page_by_id
from gateway.db.tables.messages import chats
from gateway.db.transaction import Transaction
from gateway.model import addresses
from gateway.model.caller import Caller
from gateway.model.commands import Contact, GetPicture, ListContacts, LookUpNumber


class Picture(Struct):
    # At WhatsApp, and valid for some days. Null when there is none, or it is hidden.
    url: str | None


class NumberStatus(Struct):
    phone_number: str
    on_whatsapp: bool
    # Its digits can differ from the number's, as in Brazil and Mexico.
    chat_id: str | None


async def list_contacts(
    runtime: Runtime, caller: Caller, account_id: str, page: PageRequest
) -> Page[Contact]:
    """The phone's address book, where there is one, and everyone with a private chat."""
    account = await runtime.db.read(find_account, caller, account_id)
    book = []
    if ListContacts in PROVIDERS[account.provider].commands:
        book = await runtime.dispatcher.ask_connected(caller, account_id, ListContacts())

    def merge(tx: Transaction) -> Page[Contact]:
        private = select(chats.c.id, chats.c.name).where(
            chats.c.account_id == account_id,
            chats.c.id > (page.cursor or ""),
            ~chats.c.id.endswith("@" + addresses.GROUP),
        )
        today = current_ids(tx, account_id, [contact.id for contact in book])
        names: dict[str, str | None] = {today[each.id]: each.name for each in book}
        for chat in tx.all(private.order_by(chats.c.id).limit(page.limit + 1)):
            names[chat.id] = names.get(chat.id) or chat.name
        contacts = {
            each: Contact(id=each, phone_number=addresses.phone_number_of(each), name=name)
            for each, name in names.items()
        }
        return page_by_id(contacts, page)

    return await runtime.db.read(merge)


async def get_picture(runtime: Runtime, caller: Caller, account_id: str, chat_id: str) -> Picture:
    """Of a person or a group, with or without a chat."""
    command = GetPicture(chat_id=await runtime.db.read(find_chat_id, caller, account_id, chat_id))
    return Picture(await runtime.dispatcher.ask_connected(caller, account_id, command))


async def look_up_number(
    runtime: Runtime, caller: Caller, account_id: str, typed: str
) -> NumberStatus:
    number = await runtime.db.read(read_number, caller, account_id, typed, "phone_number")
    command = LookUpNumber(phone_number=number)
    found = await runtime.dispatcher.ask_connected(caller, account_id, command)
    chat_id = await runtime.db.read(current_id, account_id, found.id) if found else None
    return NumberStatus(command.phone_number, found is not None, chat_id)
