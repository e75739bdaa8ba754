"""Messages and chats as the API and events show them."""

from collections.abc import Mapping
from typing import Any

import msgspec
from sqlalchemy import bindparam, func, select

from gateway.base import clock
from gateway.base.ids import first_id_at, is_id
from gateway.core.media.links import link_to
from gateway.db.tables.messages import OF_ACCOUNT, messages
from gateway.db.transaction import Record, Transaction
from gateway.model import addresses
from gateway.model.content import Content
from gateway.model.media import MediaRef
from gateway.model.messages import AiPause, Chat, Message, MessageRow

NOTHING_UNREAD = {"unread_count": None, "first_unread_id": None}
# The values of `messages.placeholder` for a message that only a phone's history has told of.
FROM_HISTORY = ("history_notice", "history_edit", "history")
IS_LIVE = func.coalesce(messages.c.placeholder, "notice") == "notice"

_BLANK_ROW = {
    each.name: None for each in messages.c if each.name not in ("position", "dismissed_at")
}
_TARGET = select(*messages.c["id", "type", "body", "placeholder", "deleted_at"]).where(OF_ACCOUNT)
_BY_ID = _TARGET.where(messages.c.id == bindparam("id"))
_BY_WA_ID = _TARGET.where(messages.c.wa_message_id == bindparam("id"))


def new_row(
    account: Record,
    message_id: str,
    chat_id: str,
    content: Content,
    now: int,
    media: MediaRef | None = None,
    **values: Any,
) -> MessageRow:
    """With every column, so that rows can be inserted together. Outgoing unless `values` differ."""
    extras = msgspec.to_builtins(content)
    if media:
        extras["media"] = msgspec.to_builtins(media)
    own_id = account.phone_number and addresses.address(account.phone_number, addresses.PHONE)
    return {
        **_BLANK_ROW,
        "id": message_id,
        "account_id": account.id,
        "chat_id": chat_id,
        "direction": "outgoing",
        "type": extras.pop("type"),
        "from_id": own_id,
        "body": extras.pop("body", None),
        "extras": extras or None,
        "status": "queued",
        "created_at": now,
        **values,
    }


def content_of(row: MessageRow) -> Content:
    return msgspec.convert(
        {"type": row["type"], "body": row["body"], **(row["extras"] or {})}, Content
    )


def media_of(row: MessageRow) -> MediaRef | None:
    file: MediaRef | None = msgspec.convert((row["extras"] or {}).get("media"), MediaRef | None)
    return file


def message_view(tx: Transaction, row: MessageRow) -> Message:
    chat_id, outgoing = row["chat_id"], row["direction"] == "outgoing"
    shown = {
        "message_id": row["id"],
        "wa_message_id": row["wa_message_id"],
        "chat_id": chat_id,
        "chat_type": addresses.chat_type_of(chat_id),
        "direction": row["direction"],
        "type": row["type"],
        "from": addresses.phone_number_of(row["from_id"]),
        "to": (addresses.phone_number_of(chat_id) or chat_id) if outgoing else None,
        "body": row["body"],
        "from_id": row["from_id"],
        "from_name": row["from_name"],
        "sent_at": clock.iso(row["sent_at"]),
        "status": row["status"],
        "origin": row["origin"],
        "reply_to": row["reply_to"],
        "error": row["error"],
        "created_at": clock.iso(row["created_at"]),
        "send_at": clock.iso(row["send_at"]),
        "broadcast_id": row["broadcast_id"],
        "edited_at": clock.iso(row["edited_at"]),
        "deleted_at": clock.iso(row["deleted_at"]),
        **(row["extras"] or {}),
    }
    if row["reply_to"]:
        _show_target(tx, row, shown)
    if file := shown.get("media"):
        shown["media"] = file | {"url": link_to(tx, file["id"])}
    return msgspec.convert(shown, Message)


def _show_target(tx: Transaction, row: MessageRow, shown: dict[str, Any]) -> None:
    """Looked up when read, so that a quote follows its target's edits, deletion and erasure.

    A reply or a reaction that came before its target holds that message's WhatsApp id.
    """
    query = _BY_ID if is_id("msg", row["reply_to"]) else _BY_WA_ID
    for target in tx.all(query, {"account_id": row["account_id"], "id": row["reply_to"]}):
        shown["reply_to"] = target.id
        if reaction := shown.get("reaction"):
            shown["reaction"] = reaction | {"message_id": target.id}
        if row["deleted_at"]:
            return
        if holds_content(target.placeholder):
            shown["quoted"] = {"type": target.type, "body": target.body}
        elif target.deleted_at and "quoted" in shown:
            shown["quoted"] = shown["quoted"] | {"body": None}


def place_in_chat(row: Record) -> str:
    """Sorts like a message's id. A message that was scheduled stands where its time came."""
    message_id: str = row.id
    if row.send_at is None or row.status == "failed":
        return message_id
    return max(message_id, first_id_at("msg", clock.to_steady(row.send_at)))


def holds_content(placeholder: str | None) -> bool:
    """For a value of `messages.placeholder`."""
    return placeholder in (None, "history", "history_edit")


def chat_view(row: Mapping[str, Any]) -> Chat:
    return Chat(
        chat_id=row["id"],
        chat_type=addresses.chat_type_of(row["id"]),
        name=row["name"],
        phone_number=addresses.phone_number_of(row["id"]),
        last_message_at=clock.iso(row["last_message_at"]),
        unread_count=row["unread_count"] or 0,
        ai_pause=_ai_pause(row) if row["ai_pause_reason"] else None,
        opted_out=bool(row["opted_out"]),
        created_at=clock.iso(row["created_at"]),
    )


def _ai_pause(row: Mapping[str, Any]) -> AiPause:
    end = row["ai_paused_until"]
    until = None if end == clock.LATEST else clock.iso(clock.to_wall(end))
    return AiPause(row["ai_pause_reason"], clock.iso(row["ai_paused_at"]), until)
