"""Sending, and the other commands about messages."""

import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from gateway.base import clock
from gateway.connectors.linked.device.command_context import CommandContext
from gateway.connectors.linked.device.status_audience import check_audience
from gateway.connectors.linked.library import e2e, options, wire
from gateway.connectors.linked.translate import outgoing
from gateway.connectors.linked.translate.context import Timer, ids_of, jid_of
from gateway.connectors.linked.translate.incoming import note_on
from gateway.connectors.linked.translate.timers import timer_of_group
from gateway.model import addresses, commands
from gateway.model.failures import later, refused
from gateway.model.updates import Party

_STATUS = "status@broadcast"
_UPLOAD_KINDS = {
    "image": options.MediaType.MediaImage,
    "sticker": options.MediaType.MediaImage,
    "video": options.MediaType.MediaVideo,
    "audio": options.MediaType.MediaAudio,
    "document": options.MediaType.MediaDocument,
}


def _send(context: CommandContext, send: commands.Send) -> commands.Sent:
    chat = context.require(send.chat_id)
    send, content, secret = replace(send, chat_id=chat.id), send.content, None
    if content.poll and content.poll.selected is not None and send.target:
        message = _vote(context, chat.id, send.target, content.poll.selected)
    else:
        uploaded = _upload(context, send)
        message = outgoing.build_message(send, uploaded, context.translation, _timer(context, chat))
        if not content.reaction:
            secret = message.messageContextInfo.messageSecret = os.urandom(32)
    message_id = _transmit(context, chat.id, message)
    if secret and context.translation.me:
        context.notes.add([note_on(message_id, secret, ids_of(context.translation.me), content)])
    return commands.Sent(wa_message_id=message_id, chat=chat)


def _transmit(context: CommandContext, chat_id: str, message: e2e.Message) -> str:
    context.commit()
    return str(context.client.send_message(jid_of(chat_id), message).ID)


def _upload(
    context: CommandContext, send: commands.Send | commands.PostStatus
) -> wire.UploadResponse | None:
    if send.media is None:
        return None
    try:
        data = Path(send.media.path).read_bytes()
    except FileNotFoundError:
        raise refused("media_missing", "The file is no longer stored. Send it again.") from None
    except OSError as error:
        raise later("media_unreadable", f"Cannot read the file: {error.strerror}.") from None
    return context.client.upload(data, _UPLOAD_KINDS[send.content.type])


def _vote(
    context: CommandContext, chat_id: str, poll: commands.MessageRef, selected: list[str]
) -> e2e.Message:
    nobody = jid_of("@")
    source = wire.MessageSource(
        Chat=jid_of(context.translation.on_wire(chat_id)),
        Sender=jid_of(outgoing.author_of(poll, context.translation)),
        IsFromMe=poll.sender_id is None,
        IsGroup=addresses.chat_type_of(chat_id) == "group",
        SenderAlt=nobody,
        RecipientAlt=nobody,
        BroadcastListOwner=nobody,
    )
    # The protobuf requires these; a vote uses none of them.
    unused = dict.fromkeys(("Type", "Pushname", "Category", "MediaType", "Edit"), "")
    info = wire.MessageInfo(
        MessageSource=source,
        ID=outgoing.id_on_wire(poll),
        ServerID=0,
        Timestamp=0,
        Multicast=0,
        **unused,
    )
    return context.client.build_poll_vote(info, selected)


def _edit(context: CommandContext, edit: commands.Edit) -> None:
    _transmit(context, edit.chat_id, outgoing.build_edit(edit, context.translation))


def _delete(context: CommandContext, delete: commands.Delete) -> None:
    _transmit(context, delete.chat_id, outgoing.build_delete(delete, context.translation))


def _mark_read(context: CommandContext, command: commands.MarkRead) -> None:
    by_author = defaultdict(list)
    for message in command.messages:
        by_author[outgoing.author_of(message, context.translation)].append(
            outgoing.id_on_wire(message)
        )
    chat = jid_of(context.translation.on_wire(command.chat_id))
    for author, ids in by_author.items():
        context.client.mark_read(
            *ids, chat=chat, sender=jid_of(author), receipt=options.ReceiptType.READ
        )


def _show_typing(context: CommandContext, command: commands.ShowTyping) -> None:
    states, kinds = options.ChatPresence, options.ChatPresenceMedia
    paused, recording = command.state == "paused", command.state == "recording"
    context.client.send_chat_presence(
        jid_of(context.translation.on_wire(command.chat_id)),
        states.CHAT_PRESENCE_PAUSED if paused else states.CHAT_PRESENCE_COMPOSING,
        kinds.CHAT_PRESENCE_MEDIA_AUDIO if recording else kinds.CHAT_PRESENCE_MEDIA_TEXT,
    )


def _post_status(context: CommandContext, post: commands.PostStatus) -> commands.Sent:
    check_audience(context)
    message = outgoing.build_status(post, _upload(context, post), context.translation)
    return commands.Sent(wa_message_id=_transmit(context, _STATUS, message))


def _delete_status(context: CommandContext, command: commands.DeleteStatus) -> None:
    post = commands.MessageRef(wa_message_id=command.wa_message_id, sender_id=None)
    _delete(context, commands.Delete(chat_id=_STATUS, target=post))


def _timer(context: CommandContext, chat: Party) -> Timer | None:
    """A group that has not told of its timer yet is asked, once."""
    timers = context.notes.timers
    if addresses.chat_type_of(chat.id) == "group" and not timers.find([chat.id]):
        setting = context.client.get_group_info(jid_of(chat.id)).GroupEphemeral
        timers.keep([timer_of_group(chat.id, setting, at=0)])
    return timers.find(ids_of(chat))


def _set_timer(context: CommandContext, command: commands.SetDisappearingTimer) -> None:
    chat, seconds = context.require(command.chat_id), command.seconds
    if addresses.chat_type_of(chat.id) == "group":
        context.commit()
        # neonize says milliseconds, and hands the number to Go as nanoseconds.
        context.client.set_disappearing_timer(jid_of(chat.id), seconds * 10**9)
    else:
        _transmit(context, chat.id, outgoing.build_timer_setting(seconds, context.translation))
    now = context.translation.now // clock.SECOND
    context.notes.timers.keep([Timer(ids_of(chat), seconds, now, now)])


HANDLERS: dict[type, Callable[[CommandContext, Any], Any]] = {
    commands.Send: _send,
    commands.Edit: _edit,
    commands.Delete: _delete,
    commands.MarkRead: _mark_read,
    commands.ShowTyping: _show_typing,
    commands.PostStatus: _post_status,
    commands.DeleteStatus: _delete_status,
    commands.SetDisappearingTimer: _set_timer,
}
