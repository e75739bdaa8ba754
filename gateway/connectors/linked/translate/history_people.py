"""Reads the ids and names of people from a chunk of history."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any

from gateway.connectors.linked.translate.context import (
    Name,
    TranslationContext,
    id_in,
    is_person,
    profile_name,
)
from gateway.model import addresses
from gateway.model.updates import PersonNamed


def learn_people(
    chunk: Any, context: TranslationContext
) -> tuple[dict[str, str], dict[str, Name], TranslationContext]:
    """Each privacy id's number, the names by id, and a context that knows both."""
    numbers = {
        alias: number
        for alias, number in _pairs(chunk, context)
        if addresses.split(alias)[1] == addresses.LID and addresses.phone_number_of(number)
    }
    names: dict[str, Name] = {}
    for person, name in _names(chunk):
        if is_person(person) and any(name):
            names[person] = name.over(names.get(person, Name()))
    # The library stores pairs in the background, and only those of the chunk's own list.
    others = numbers | {number: alias for alias, number in numbers.items()}
    informed = replace(
        context,
        other_id=cache(lambda person: others.get(person) or context.other_id(person)),
        name=cache(lambda person: names.get(person, Name()).over(context.name(person))),
    )
    return numbers, names, informed


def naming(people: Iterable[str], context: TranslationContext) -> list[PersonNamed]:
    """For those of these people whose name is known, from this chunk or an earlier one."""
    names = {each: context.name_of(each) for each in (context.party(p).id for p in people)}
    return [
        PersonNamed(id=person, profile_name=name.profile, saved_name=name.saved)
        for person, name in names.items()
        if any(name) and not context.is_me(person)
    ]


def _pairs(chunk: Any, context: TranslationContext) -> Iterator[tuple[str, str]]:
    """What may be a privacy id and its number. The surest come last."""
    for conversation in chunk.conversations:
        chat_id = id_in(conversation.ID)
        if addresses.split(chat_id)[1] == addresses.LID:
            yield chat_id, id_in(conversation.pnJID) or _recipient(conversation, context)
        elif not conversation.newJID:  # The privacy id moves on to a person's new number.
            yield id_in(conversation.lidJID or conversation.accountLid), chat_id
    for pair in (*chunk.inlineContacts, *chunk.phoneNumberToLidMappings):
        yield id_in(pair.lidJID), id_in(pair.pnJID)


def _recipient(conversation: Any, context: TranslationContext) -> str:
    """The one number that sent receipts in a private chat, unless a number is known already."""
    senders = {
        id_in(receipt.userJID)
        for each in conversation.messages
        if each.message.key.fromMe and not each.message.broadcast
        for receipt in each.message.userReceipt
    }
    numbers = [each for each in senders if addresses.phone_number_of(each)]
    if len(numbers) != 1 or context.is_me(numbers[0]) or context.other_id(id_in(conversation.ID)):
        return ""
    return numbers[0]


def _names(chunk: Any) -> Iterator[tuple[str, Name]]:
    for each in chunk.pushnames:
        yield id_in(each.ID), Name(profile=profile_name(each.pushname))
    for each in chunk.inlineContacts:
        saved = Name(saved=each.fullName or each.firstName or None)
        yield id_in(each.pnJID or each.lidJID), saved
