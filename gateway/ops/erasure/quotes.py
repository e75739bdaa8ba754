"""Takes a person's words out of the replies that quote them. The replies themselves stay."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Text, cast, select, update

from gateway.db.tables.messages import idempotency_keys, messages
from gateway.db.transaction import KEYS, Transaction
from gateway.ops.erasure.person import Person


def replies_to(tx: Transaction, account_id: str, person: Person) -> list[str]:
    """Also those that came before the message they quote, or without it."""
    named = select(messages.c.wa_message_id).where(messages.c.id.in_(KEYS))
    rows = tx.among(named.filter_by(account_id=account_id), person.message_ids)
    theirs = person.message_ids | {row.wa_message_id for row in rows if row.wa_message_id}
    is_reply = messages.c.reply_to.is_not(None) | cast(messages.c.extras, Text).contains(
        '"quoted_from"', autoescape=True
    )
    replies = select(*messages.c["id", "reply_to", "extras"]).where(is_reply)
    return [
        reply.id
        for reply in tx.all(replies.filter_by(account_id=account_id))
        if reply.id not in person.message_ids
        and (
            reply.reply_to in theirs
            or (reply.extras or {}).get("quoted_from") in person.ids[account_id]
        )
    ]


def erase_in_messages(tx: Transaction, reply_ids: Sequence[str]) -> int:
    replies = select(*messages.c["id", "extras"]).where(messages.c.id.in_(KEYS))
    for reply in tx.among(replies, reply_ids):
        if reply.extras and "quoted" in reply.extras:
            extras = without_words(reply.extras)
            extras.pop("quoted_from", None)
            tx.execute(update(messages).filter_by(id=reply.id).values(extras=extras))
    return len(reply_ids)


def stored_answers(tx: Transaction, account_id: str, person: Person) -> list[tuple[str, str]]:
    """The account and the idempotency key of each send that quoted them."""
    quoting = cast(idempotency_keys.c.answer, Text).contains('"quoted":')
    found = select(*idempotency_keys.c["key", "answer"]).where(quoting)
    return [
        (account_id, row.key)
        for row in tx.all(found.filter_by(account_id=account_id))
        if row.answer["message_id"] in person.reply_ids
    ]


def erase_in_answers(tx: Transaction, keys: Sequence[tuple[str, str]]) -> int:
    """The key stays, so that a repeat of the request still sends nothing."""
    for account_id, key in keys:
        its = {"account_id": account_id, "key": key}
        for answer in tx.scalars(select(idempotency_keys.c.answer).filter_by(**its)):
            changed = update(idempotency_keys).filter_by(**its)
            tx.execute(changed.values(answer=without_words(answer)))
    return len(keys)


def without_words(message: dict[str, Any]) -> dict[str, Any]:
    quoted = message.get("quoted")
    return message | {"quoted": quoted | {"body": None}} if quoted else message
