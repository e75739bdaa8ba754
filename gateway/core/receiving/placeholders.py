"""Rows that are stored before the message itself has come, and what may take their place.

A placeholder keeps its `message_id` when it is replaced.
"""

from typing import Any, Literal, get_args

from sqlalchemy import case, func, select, update

from gateway.core.messages.aliases import current_id
from gateway.db.tables.messages import chats, messages
from gateway.db.transaction import Transaction
from gateway.model.addresses import chat_type_of
from gateway.model.messages import MessageRow
from gateway.model.updates import MessageSeen

# The values of `messages.placeholder`, by what the row was made from:
# change: an edit or a deletion, whose chat and author are only what its sender claims.
# receipt: a receipt for a message that was sent another way.
# history_notice: history's word that a message exists, without its content.
# notice: the same, live.
# history_edit: an edit in history, which holds the new content. Its author too is only claimed.
# history: the whole message, as a copy that had no event.
Kind = Literal["change", "receipt", "history_notice", "notice", "history_edit", "history"]
CLAIMED: tuple[Kind, ...] = ("change", "history_edit")

_RANK = {kind: rank for rank, kind in enumerate((*get_args(Kind), None))}
# A placeholder is replaced soon after it was made, so the chat's latest message is among these.
_RECENT_MESSAGES = 200


def kind_of(seen: MessageSeen) -> Kind | None:
    if seen.placeholder:
        return "history_notice" if seen.history else "notice"
    if seen.from_edit:
        return "history_edit"
    return "history" if seen.history else None


def outranks(new: Kind | None, stored: Kind | None) -> bool:
    return _RANK[new] > _RANK[stored] or new == stored == "history_edit"


def same_author(tx: Transaction, row: MessageRow, sender_id: str | None) -> bool:
    """`sender_id` is None for the account itself."""
    if sender_id is None or row["direction"] == "outgoing":
        return sender_id is None and row["direction"] == "outgoing"
    sender, author = (current_id(tx, row["account_id"], i) for i in (sender_id, row["from_id"]))
    return sender == author


def same_chat(tx: Transaction, row: MessageRow, chat_id: str) -> bool:
    """`chat_id` is today's."""
    return chat_id in (row["chat_id"], current_id(tx, row["account_id"], row["chat_id"]))


def kept_of(tx: Transaction, old: MessageRow, real: MessageRow) -> dict[str, Any] | None:
    """What has happened to the placeholder and holds for the real message too.

    None when `real` is someone else's message under the same id, or no better a copy.
    """
    if old["placeholder"] == real["placeholder"] and old["sent_at"] <= real["sent_at"]:
        return None
    by_author = same_author(tx, old, real["from_id"] if real["direction"] == "incoming" else None)
    if not by_author and old["placeholder"] not in CLAIMED:
        return None
    kept = {name: old[name] for name in ("position", "id", "created_at")}
    if by_author:
        kept |= {"status": old["status"], "error": old["error"]}
    if old["placeholder"] in CLAIMED and not same_chat(tx, old, real["chat_id"]):
        return kept
    if by_author and old["edited_at"]:
        kept |= {"body": old["body"], "edited_at": old["edited_at"]}
    # A group's admins may delete others' messages.
    if old["deleted_at"] and (by_author or chat_type_of(real["chat_id"]) == "group"):
        kept |= {"body": None, "extras": None, "deleted_at": old["deleted_at"]}
    return kept


def correct_chat_time(tx: Transaction, account_id: str, chat_id: str) -> None:
    """A receipt's placeholder had the receipt's time, which is later than the message's."""
    at = case(
        (func.coalesce(messages.c.origin, "phone") == "phone", messages.c.sent_at),
        else_=messages.c.created_at,
    )
    in_chat = select(at, messages.c.placeholder).filter_by(account_id=account_id, chat_id=chat_id)
    recent = tx.all(in_chat.order_by(messages.c.id.desc()).limit(_RECENT_MESSAGES))
    if times := [moment for moment, kind in recent if moment and kind != "change"]:
        chat = update(chats).filter_by(account_id=account_id, id=chat_id)
        tx.execute(chat.values(last_message_at=max(times)))
