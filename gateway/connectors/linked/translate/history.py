"""Reads the past chats that a phone hands to a newly linked device."""

from dataclasses import replace
from typing import Any

from gateway.base import clock
from gateway.connectors.linked.library import wire
from gateway.connectors.linked.translate.context import (
    TranslationContext,
    id_in,
    is_chat,
    is_person,
)
from gateway.connectors.linked.translate.incoming import (
    Envelope,
    Translation,
    moment,
    translate_payload,
)
from gateway.connectors.linked.translate.protobufs import unwrap
from gateway.connectors.linked.translate.timers import timer_in_history
from gateway.model import addresses
from gateway.model.updates import ChatChanged, IdentityLearnt, MessageSeen, Party


def translate_history(event: wire.HistorySync, context: TranslationContext) -> Translation:
    numbers = {
        alias: number
        for pair in event.Data.phoneNumberToLidMappings
        if addresses.split(alias := id_in(pair.lidJID))[1] == addresses.LID
        and addresses.phone_number_of(number := id_in(pair.pnJID))
    }
    # The library stores these pairs in the background, so it may not know them yet.
    informed = replace(
        context, other_id=lambda person: numbers.get(person) or context.other_id(person)
    )
    whole = Translation([IdentityLearnt(alias=alias, id=numbers[alias]) for alias in numbers])
    for conversation in event.Data.conversations:
        other = id_in(conversation.pnJID) if conversation.ID.endswith("lid") else None
        chat = informed.party(
            id_in(conversation.ID), other or id_in(conversation.lidJID), conversation.name or None
        )
        if not is_chat(chat.id):
            continue
        whole.updates.append(ChatChanged(chat=chat, history=True))
        whole.timers += timer_in_history(conversation, chat, context.now)
        past = sorted((each.message for each in conversation.messages), key=_time)
        for message in past:
            if envelope := _envelope(message, chat, informed):
                part = translate_payload(envelope, _payload(message), informed)
                # An old edit or deletion must not come out as an event of today.
                whole.updates += [each for each in part.updates if isinstance(each, MessageSeen)]
                whole.notes += part.notes
    return whole


def _time(message: Any) -> int:
    return moment(message.messageTimestamp * clock.SECOND)


def _payload(message: Any) -> Any:
    payload = unwrap(message.message)
    return replace(payload, secret=payload.secret or message.messageSecret)


def _envelope(message: Any, chat: Party, context: TranslationContext) -> Envelope | None:
    key, name = message.key, message.pushName or None
    if key.fromMe:
        sender = None
    elif is_person(chat.id):
        sender = Party(chat.id, chat.alias, name)
    elif sender_id := id_in(message.participant or key.participant):
        sender = context.party(sender_id, name=name)
    else:
        return None
    return Envelope(key.ID, chat, sender, _time(message), history=True) if key.ID else None
