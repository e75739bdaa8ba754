"""Reads the numbers and ids in a request as its account would. Only reads."""

from collections.abc import Collection
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

from msgspec.structs import replace
from sqlalchemy import bindparam, select, text

from gateway.base.errors import Invalid
from gateway.core.accounts.queries import find_account
from gateway.core.messages.aliases import current_id, current_ids
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.tables.messages import FROM_GROUP_MEMBER, chats, messages
from gateway.db.transaction import KEYS, Query, Record, Transaction
from gateway.model import addresses
from gateway.model.caller import Caller
from gateway.model.content import ContactCard
from gateway.model.phone_numbers import parse_phone_number

_ANY = select(messages.c.id).where(messages.c.account_id == bindparam("account_id")).limit(1)
_IN_OWN_CHAT = _ANY.where(messages.c.chat_id == bindparam("id"), messages.c.direction == "incoming")
_IN_A_GROUP = _ANY.where(messages.c.from_id == bindparam("id"), text(FROM_GROUP_MEMBER))
_CHATS = select(chats.c.id).where(
    chats.c.account_id == bindparam("account_id"), chats.c.id.in_(KEYS)
)
_GROUP_MEMBERS = (
    select(messages.c.from_id.label("id"))
    .where(messages.c.account_id == bindparam("account_id"), text(FROM_GROUP_MEMBER))
    .where(messages.c.from_id.in_(KEYS))
    .distinct()
)
# Other requests get their turn between the parts of a long list.
_AT_ONCE = 200
_FEW = 10
_IS_A_GROUP = "This is a group. Give a person's phone number or id."


class _Parsed(NamedTuple):
    """By what was typed, before the account's own contacts are looked at."""

    ids: dict[str, str]
    faults: dict[str, str]
    # Digits that count as they stand, if that number has written.
    bare: dict[str, str]


def _parse(typed: Collection[str], country: str | None) -> _Parsed:
    parsed = _Parsed({}, {}, {})

    def note(each: str, digits: str) -> bool:
        parsed.bare[each] = digits
        return False

    for each in set(typed):
        try:
            parsed.ids[each] = addresses.parse_recipient(each, country, partial(note, each))
        except ValueError as error:
            parsed.faults[each] = str(error)
    return parsed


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
        return self._as_in_chats([identifier])[identifier]

    def person(self, typed: str, field: str) -> str:
        person_id = self.chat(typed, field)
        if addresses.chat_type_of(person_id) == "group":
            raise Invalid.field(field, _IS_A_GROUP)
        return person_id

    def people(self, typed: list[str], field: str) -> list[str]:
        if not typed:
            return []
        parsed = _parse(typed, self._account.default_country)
        ids = self.ids_for(parsed)
        for at, each in enumerate(typed):
            if each not in ids or addresses.chat_type_of(ids[each]) == "group":
                raise Invalid.field(f"{field}[{at}]", parsed.faults.get(each, _IS_A_GROUP))
        spelt = self._as_in_chats(ids.values())
        return [spelt[ids[each]] for each in typed]

    def ids_for(self, parsed: _Parsed) -> dict[str, str]:
        """With a few queries, however long the list."""
        bare = {
            each: person_id
            for each, digits in parsed.bare.items()
            if (person_id := addresses.address(digits, addresses.PHONE)) != parsed.ids.get(each)
        }
        if len(bare) > _FEW:
            known = self._among(bare.values(), _CHATS, _GROUP_MEMBERS)
            bare = {each: person_id for each, person_id in bare.items() if person_id in known}
        return parsed.ids | {
            each: bare[each] for each in bare if self._has_written(parsed.bare[each])
        }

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

    def _as_in_chats(self, ids: Collection[str]) -> dict[str, str]:
        """For each id, the spelling that has a chat; else itself."""
        spellings = {each: addresses.spellings(each) for each in ids}
        twins = [each for both in spellings.values() if len(both) > 1 for each in both]
        known = self._among(twins, _CHATS) if twins else set()
        return {each: next(filter(known.__contains__, spellings[each]), each) for each in ids}

    def _among(self, ids: Collection[str], *queries: Query) -> set[str]:
        """Those whose id of today one of the queries finds."""
        tx, account_id = self._tx, self._account.id
        today = current_ids(tx, account_id, ids)
        found = {
            row.id
            for query in queries
            for row in tx.among(query, today.values(), account_id=account_id)
        }
        return {each for each in today if today[each] in found}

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
    ids, faults = read_chats(tx, caller, None, [typed])
    if faults:
        raise Invalid.field(field, faults[0])
    return ids[0]


def read_chats(
    tx: Transaction, caller: Caller, account_id: str | None, typed: list[str]
) -> tuple[list[str], dict[int, str]]:
    """The ids, each once and in either spelling, and what is wrong with the others, by position."""
    ids: dict[str, str] = {}
    faults: dict[str, str] = {}
    for start in range(0, len(typed), _AT_ONCE):
        some = typed[start : start + _AT_ONCE]
        if account_id:
            account = find_account(tx, caller, account_id)
            parsed = _parse(some, account.default_country)
            ids |= Recipients(tx, account).ids_for(parsed)
        else:
            parsed = _read_by_every_account(tx, caller, some)
            ids |= parsed.ids
        faults |= parsed.faults
    return (
        list(dict.fromkeys(ids[each] for each in typed if each in ids)),
        {at: faults[each] for at, each in enumerate(typed) if each not in ids},
    )


def _read_by_every_account(tx: Transaction, caller: Caller, typed: list[str]) -> _Parsed:
    readings: dict[str, set[str]] = {each: set() for each in typed}
    unsure = [each for each in readings if "+" not in each and "@" not in each]
    by_country = cache(partial(_parse, unsure))
    for account in tx.all(select(accounts).where(NOT_DELETED, caller.visible(accounts.c.id))):
        found = Recipients(tx, account).ids_for(by_country(account.default_country))
        for each, chat_id in found.items():
            readings[each].add(chat_id)
    parsed = _parse([each for each, ids in readings.items() if not ids], None)
    for each, ids in readings.items():
        if len({min(addresses.spellings(one)) for one in ids}) > 1:
            either = " or ".join(sorted(f"+{addresses.phone_number_of(one)}" for one in ids))
            parsed.faults[each] = (
                f"By each account's default_country, this can be {either}. Give it with its +."
            )
        elif ids:
            parsed.ids[each] = min(ids)
    return parsed
