"""Turns each of neonize's events into updates."""

from collections.abc import Callable
from typing import Any, Literal

from gateway.base import clock
from gateway.connectors.linked.library import wire
from gateway.connectors.linked.translate.context import TranslationContext, id_of, is_person
from gateway.connectors.linked.translate.history import translate_history
from gateway.connectors.linked.translate.incoming import (
    Translation,
    moment,
    translate_message,
    translate_undecryptable,
)
from gateway.connectors.linked.translate.timers import timer_of_group
from gateway.model.updates import (
    AnyUpdate,
    CallOffered,
    ChatChanged,
    MembershipChanged,
    Party,
    ReadElsewhere,
    Receipt,
)

_STATUSES: dict[int, Literal["delivered", "read"]] = {
    wire.Receipt.DELIVERED: "delivered",
    wire.Receipt.INACTIVE: "delivered",  # to a phone that is not in use
    wire.Receipt.READ: "read",
    wire.Receipt.PLAYED: "read",
}
# The `_SELF` kinds come when the owner has switched read receipts off.
_SEEN = (wire.Receipt.READ, wire.Receipt.READ_SELF, wire.Receipt.PLAYED, wire.Receipt.PLAYED_SELF)


def _receipt(event: wire.Receipt, context: TranslationContext) -> Translation:
    if event.MessageSource.IsFromMe and event.Type in _SEEN:
        return Translation([ReadElsewhere(wa_message_ids=list(event.MessageIDs))])
    status = _STATUSES.get(event.Type)
    # The owner's other devices send receipts too, which say nothing of the recipient.
    if status is None or event.MessageSource.IsFromMe or not event.HasField("Type"):
        return Translation()
    if event.MessageSource.Chat.User == "status":  # Someone saw a status post.
        return Translation()
    at = moment(event.Timestamp * clock.SECOND)
    return Translation([Receipt(wa_message_id=i, status=status, at=at) for i in event.MessageIDs])


def _group_change(event: wire.GroupInfoEvent, context: TranslationContext) -> Translation:
    chat_id, at = id_of(event.JID), moment(event.Timestamp * clock.SECOND)
    actor = context.party(id_of(event.Sender)) if id_of(event.Sender) else None
    updates: list[AnyUpdate] = []
    if event.Name.Name:
        updates.append(ChatChanged(chat=Party(chat_id, name=event.Name.Name), at=at))
    moves: dict[Literal["added", "removed"], Any] = {"added": event.Join, "removed": event.Leave}
    for action, jids in moves.items():
        if people := [context.party(each) for each in map(id_of, jids) if each]:
            updates.append(
                MembershipChanged(
                    chat=Party(chat_id), action=action, participants=people, actor=actor, at=at
                )
            )
    timers = [timer_of_group(chat_id, event.Ephemeral, at)] if event.HasField("Ephemeral") else []
    return Translation(updates, timers=timers) if chat_id else Translation()


def _joined_group(event: wire.JoinedGroup, context: TranslationContext) -> Translation:
    group = event.GroupInfo
    chat = Party(id_of(group.JID), name=group.GroupName.Name or None)
    if not chat.id:
        return Translation()
    updates: list[AnyUpdate] = [ChatChanged(chat=chat)]
    if context.me:
        sender = id_of(event.Sender)
        actor = context.party(sender, id_of(event.SenderPN)) if sender else None
        updates.append(
            MembershipChanged(
                chat=chat,
                action="added",
                participants=[context.me],
                actor=actor,
                at=context.now,
            )
        )
    return Translation(updates, timers=[timer_of_group(chat.id, group.GroupEphemeral, context.now)])


def _call(event: wire.CallOffer | wire.CallOfferNotice, context: TranslationContext) -> Translation:
    call = event.basicCallMeta
    caller = id_of(call.callCreator)
    if not (call.callID and is_person(caller)) or context.is_me(caller):
        return Translation()
    streams = [stream.Tag for stream in event.data.Nodes]
    groups = [id_of(each.jid) for each in event.data.Attrs if each.name == "group-jid"]
    offer = CallOffered(
        call_id=call.callID,
        caller=context.party(caller, id_of(call.callCreatorAlt)),
        at=moment(call.timestamp * clock.SECOND),
        video="video" in streams or getattr(event, "media", "") == "video",
        group_id=next(filter(None, groups), None),
    )
    return Translation([offer])


TRANSLATORS: dict[Any, Callable[[Any, TranslationContext], Translation]] = {
    wire.Message: translate_message,
    wire.UndecryptableMessage: translate_undecryptable,
    wire.HistorySync: translate_history,
    wire.Receipt: _receipt,
    wire.GroupInfoEvent: _group_change,
    wire.JoinedGroup: _joined_group,
    wire.CallOffer: _call,
    wire.CallOfferNotice: _call,
}
