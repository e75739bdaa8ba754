"""Reads the numbers and ids in a request as its account would. Only reads."""

from contextlib import suppress

from msgspec.structs import replace
from sqlalchemy import bindparam, select, text

from gateway.base.errors import Invalid
from gateway.core.accounts.queries import find_account
from gateway.core.messages.aliases import current_id
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.tables.messages import FROM_GROUP_MEMBER, chats, messages
from gateway.db.transaction import Record, Transaction
from gateway.model import addresses
from gateway.model.caller import Caller
from gateway.model.content import ContactCard
from gateway.model.phone_numbers import parse_phone_number

_ANY = select(messages.c.id).where(messages.c.account_id == bindparam("account_id")).limit(1)
_CHAT = select(chats.c.id).filter_by(account_id=bindparam("account_id"), id=bindparam("id"))
_IN_OWN_CHAT = _ANY.where(messages.c.chat_id == bindparam("id"), messages.c.direction == "incoming")
_IN_A_GROUP = _ANY.where(messages.c.from_id == bindparam("id"), text(FROM_GROUP_MEMBER))


class Recipients:
    """National numbers are of the account's `default_country`. Each method raises Invalid.

    The number of someone who has written is read as it stands, so a `from` can always be answered.
    """

    def __init__(self, tx: Transaction, account: Record) -> None:
        self._tx, self._account = tx, account

    def chat(self, typed: str, field: str) -> str:
        """The id for a phone number or any spelling of an id. It may be an earlier one.

        Of a number's two spellings, it is the one that has a chat.
        """
        country = self._account.default_country
        try:
            identifier = addresses.parse_recipient(typed, country, self._has_written)
        except ValueError as error:
            raise Invalid.field(field, str(error)) from None
        if len(spellings := addresses.spellings(identifier)) == 1:
            return identifier
        return next(filter(self._has_chat, spellings), identifier)

    def person(self, typed: str, field: str) -> str:
        person_id = self.chat(typed, field)
        if addresses.chat_type_of(person_id) == "group":
            raise Invalid.field(field, "This is a group. Give a person's phone number or id.")
        return person_id

    def people(self, typed: list[str], field: str) -> list[str]:
        return [self.person(each, f"{field}[{at}]") for at, each in enumerate(typed)]

    def number(self, typed: str, field: str) -> str:
        """Digits with the country code."""
        try:
            return parse_phone_number(typed, self._account.default_country, self._has_written)
        except ValueError as error:
            raise Invalid.field(field, str(error)) from None

    def card(self, card: ContactCard) -> ContactCard:
        """Gives its national numbers their country code. A card may hold any number."""
        phones = list(card.phones)
        for at, typed in enumerate(card.phones):
            with suppress(Invalid):
                if self._account.default_country and "+" not in typed:
                    phones[at] = "+" + self.number(typed, "phones")
        return replace(card, phones=phones)

    def _has_chat(self, any_id: str) -> bool:
        chat_id = current_id(self._tx, self._account.id, any_id)
        return bool(self._tx.first(_CHAT, {"account_id": self._account.id, "id": chat_id}))

    def _has_written(self, digits: str) -> bool:
        tx, account_id = self._tx, self._account.id
        person_id = current_id(tx, account_id, addresses.address(digits, addresses.PHONE))
        wanted = {"account_id": account_id, "id": person_id}
        return bool(tx.first(_IN_OWN_CHAT, wanted) or tx.first(_IN_A_GROUP, wanted))


def recipients_of(tx: Transaction, caller: Caller, account_id: str) -> Recipients:
    return Recipients(tx, find_account(tx, caller, account_id))


def read_number(tx: Transaction, caller: Caller, account_id: str, typed: str, field: str) -> str:
    return recipients_of(tx, caller, account_id).number(typed, field)


def read_chat(
    tx: Transaction, caller: Caller, account_id: str | None, typed: str, field: str
) -> str:
    """Without `account_id`, the accounts that can read the number must agree on it."""
    if account_id:
        return recipients_of(tx, caller, account_id).chat(typed, field)
    ids = set()
    if "+" not in typed and "@" not in typed:
        for account in tx.all(select(accounts).where(NOT_DELETED, caller.visible(accounts.c.id))):
            with suppress(Invalid):
                ids.add(Recipients(tx, account).chat(typed, field))
    if len({min(addresses.spellings(each)) for each in ids}) > 1:
        readings = " or ".join(sorted(f"+{addresses.phone_number_of(each)}" for each in ids))
        raise Invalid.field(
            field, f"By each account's default_country, this can be {readings}. Give it with its +."
        )
    return min(ids) if ids else addresses.recipient(typed, field)


def read_chats(
    tx: Transaction, caller: Caller, account_id: str | None, typed: list[str]
) -> tuple[list[str], dict[int, str]]:
    """The ids, each once, and what is wrong with the other entries, by position."""
    ids, faults = [], {}
    for at, each in enumerate(typed):
        try:
            ids.append(read_chat(tx, caller, account_id, each, "chat_id"))
        except Invalid as error:
            faults[at] = error.details[0].message
    return list(dict.fromkeys(ids)), faults
