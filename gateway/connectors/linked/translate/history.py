"""Reads the past chats that a phone hands to a newly linked device.

They come in chunks, in any order. A test lists the fields that are left out on purpose.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any

from gateway.base import clock
from gateway.connectors.linked.library import wire
from gateway.connectors.linked.translate.context import (
    Note,
    Timer,
    TranslationContext,
    id_in,
    is_chat,
    is_person,
)
from gateway.connectors.linked.translate.history_messages import envelope_of, translate_past
from gateway.connectors.linked.translate.history_people import learn_people, naming
from gateway.connectors.linked.translate.incoming import Envelope, Translation, moment
from gateway.connectors.linked.translate.protobufs import unwrap
from gateway.connectors.linked.translate.timers import timer_in_history, timer_in_message
from gateway.model.updates import (
    AnyUpdate,
    ChatChanged,
    ChatSynced,
    IdentityLearnt,
    MessageSeen,
    Party,
    Receipt,
)

# For a chat that was marked as unread, some phones write -1 into the unsigned count.
_LARGEST_COUNT = 2**31 - 1
# Only the latest unread messages can still come live.
_UNREAD_IDS = 30


def translate_history(event: wire.HistorySync, context: TranslationContext) -> Translation:
    numbers, names, informed = learn_people(event.Data, context)
    whole, notes = Translation(names=names, numbers=numbers), dict[str, Note]()
    # A vote or an edit may need the note on a message of the same chunk.
    informed = replace(informed, note=lambda key: context.note(key) or notes.get(key))
    chats = []
    for conversation in event.Data.conversations:
        chat = informed.party(id_in(conversation.ID))
        if is_chat(chat.id):
            chats.append(chat)
            whole.add(_conversation(conversation, chat, informed, notes))
    seen = [each for each in whole.updates if isinstance(each, MessageSeen)]
    for party in (*chats, *(each.sender for each in seen)):
        if party and party.alias:
            numbers[party.alias] = party.id
    # First, so that nothing else joins two chats, which would be an event.
    whole.updates[:0] = [IdentityLearnt(alias=a, id=numbers[a], history=True) for a in numbers]
    people = [*names, *numbers, *(chat.id for chat in chats if is_person(chat.id))]
    whole.updates += naming(people, informed)
    return whole


def _conversation(
    conversation: Any, chat: Party, context: TranslationContext, notes: dict[str, Note]
) -> Translation:
    whole, timers = Translation(), list[Timer]()
    for past, envelope in _oldest_first(conversation, chat, context):
        part = translate_past(past, envelope, context)
        whole.add(part)
        notes |= {note.message_id: note for note in part.notes if note.message_id not in notes}
        # A group's timer is asked of WhatsApp when it is not known.
        if is_person(chat.id):
            timers = timer_in_message(unwrap(past.message), chat, envelope.at) or timers
    messages = _messages(whole.updates)
    synced = _summary(conversation, chat, messages, context.now)
    named = ChatChanged(chat=Party(chat.id, chat.alias, conversation.name or None), history=True)
    # Neighbours of one kind are stored together.
    rest = [each for each in whole.updates if not isinstance(each, MessageSeen)]
    rest.sort(key=lambda each: isinstance(each, Receipt))
    whole.updates = [named, *messages, *rest, synced]
    whole.timers = timer_in_history(conversation, chat, synced.counted_at, context.now) or timers
    return whole


def _summary(conversation: Any, chat: Party, messages: list[MessageSeen], now: int) -> ChatSynced:
    stated = (conversation.lastMsgTimestamp or conversation.conversationTimestamp) * clock.SECOND
    stated = 0 if stated > now + clock.DAY else stated
    latest = messages[-1].sent_at if messages else stated
    count = conversation.unreadCount
    if not 0 < count <= _LARGEST_COUNT:
        count = int(bool(count or conversation.markedAsUnread))
    written = (each for each in messages[::-1] if not (each.from_me or each.content.needs_target))
    unread = list(dict.fromkeys(each.wa_message_id for each in written))[:count]
    return ChatSynced(
        chat=chat,
        handle=conversation.displayName or conversation.username or None,
        last_message_at=latest or None,
        unread_count=count,
        unread_ids=unread[:-1][:_UNREAD_IDS] + unread[-1:],
        counted_at=max(stated, latest),
    )


def _oldest_first(
    conversation: Any, chat: Party, context: TranslationContext
) -> list[tuple[Any, Envelope]]:
    """Phones list the newest first, and give a few messages a time decades ahead."""
    items = list(conversation.messages)
    times = [moment(each.message.messageTimestamp * clock.SECOND) for each in items]
    limit = context.now + clock.DAY
    # If every time is ahead, it may be this machine's clock that is wrong.
    neighbour = next((at for at in times if at <= limit), None)
    for place, at in enumerate(times if neighbour else ()):
        times[place] = neighbour = at if at <= limit else neighbour or at
    order = sorted(range(len(items)), key=lambda i: (times[i], items[i].msgOrderID, -i))
    found = (
        (items[i].message, envelope_of(items[i].message, chat, times[i], context)) for i in order
    )
    return [(past, envelope) for past, envelope in found if envelope]


def _messages(updates: list[AnyUpdate]) -> list[MessageSeen]:
    """Oldest first, without what only stands in for a message that is here whole."""
    seen = [each for each in updates if isinstance(each, MessageSeen)]
    whole = {each.wa_message_id for each in seen if not (each.from_edit or each.placeholder)}
    seen = [
        each
        for each in seen
        if each.wa_message_id not in whole or not (each.from_edit or each.placeholder)
    ]
    seen.sort(key=lambda each: each.sent_at)
    for earlier, later in pairwise(seen):
        if later.sent_at == earlier.sent_at:
            later.place_in_second = min(earlier.place_in_second + 1, clock.SECOND - 1)
    return seen
