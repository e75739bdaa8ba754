"""Takes a person's words out of the replies that quote them, and the votes in their polls."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Text, cast, delete, or_, select, update

from gateway.core.messages import search
from gateway.core.messages.tombstones import removed_with_words_of
from gateway.db.tables.messages import idempotency_keys, messages
from gateway.db.transaction import KEYS, Transaction
from gateway.ops.erasure.person import Person

# In a message's JSON: it quotes another, or repeats the words of a poll.
SIGNS = ('"quoted":', '"selected":')


def replies_to(tx: Transaction, account_id: str, person: Person) -> list[str]:
    """Also those that came before the message they quote, or without it."""
    named = select(messages.c.wa_message_id).where(messages.c.id.in_(KEYS))
    rows = tx.among(named.filter_by(account_id=account_id), person.message_ids)
    theirs = person.message_ids | {row.wa_message_id for row in rows if row.wa_message_id}
    is_reply = messages.c.reply_to.is_not(None) | cast(messages.c.extras, Text).contains(
        '"quoted_from"', autoescape=True
    )
    replies = select(*messages.c["id", "reply_to", "extras"]).where(is_reply)
    found = tx.all(replies.filter_by(account_id=account_id))
    theirs |= recall(tx, account_id, person, {reply.reply_to for reply in found})
    return [
        reply.id
        for reply in found
        if reply.id not in person.message_ids
        and (
            reply.reply_to in theirs
            or (reply.extras or {}).get("quoted_from") in person.ids[account_id]
        )
    ]


def recall(tx: Transaction, account_id: str, person: Person, ids: set[str]) -> set[str]:
    """Adds to the person's messages and replies those of `ids` that retention has removed."""
    people = person.ids_at(account_id)
    person.reply_ids |= removed_with_words_of(tx, account_id, "quoting", people, ids)
    person.message_ids |= (theirs := removed_with_words_of(tx, account_id, "by", people, ids))
    return theirs


def erase_in_messages(tx: Transaction, reply_ids: Sequence[str]) -> int:
    replies = select(*messages.c["id", "position", "body", "extras"]).where(messages.c.id.in_(KEYS))
    for reply in tx.among(replies, reply_ids):
        held = {"body": reply.body, **(reply.extras or {})}
        if (extras := without_words(held)) != held or "quoted_from" in held:
            extras.pop("quoted_from", None)
            rest = {"body": extras.pop("body"), "extras": extras}
            tx.execute(update(messages).filter_by(id=reply.id).values(rest))
            search.reindex(tx, rest | {"position": reply.position})
    return len(reply_ids)


def stored_answers(tx: Transaction, account_id: str, person: Person) -> Sequence[str]:
    """The idempotency keys of the sends that may have gone to them, or quoted them."""
    answer = cast(idempotency_keys.c.answer, Text)
    signs = [*SIGNS, *(f'"chat_id":"{each}"' for each in person.ids[account_id])]
    found = select(idempotency_keys.c.key).filter_by(account_id=account_id)
    return tx.scalars(found.where(or_(*(answer.contains(each, autoescape=True) for each in signs))))


def erase_in_answers(account_id: str, person: Person, tx: Transaction, keys: Sequence[str]) -> int:
    """The key of a send to someone else stays, so that a repeat still sends nothing."""
    for key in keys:
        its = {"account_id": account_id, "key": key}
        for answer in tx.scalars(select(idempotency_keys.c.answer).filter_by(**its)):
            recall(tx, account_id, person, {answer["message_id"], answer.get("reply_to")})
            if answer["chat_id"] in person.ids[account_id]:
                tx.execute(delete(idempotency_keys).filter_by(**its))
            elif (
                answer["message_id"] in person.reply_ids
                or answer.get("reply_to") in person.message_ids
            ):
                changed = update(idempotency_keys).filter_by(**its)
                tx.execute(changed.values(answer=without_words(answer)))
    return len(keys)


def without_words(message: dict[str, Any]) -> dict[str, Any]:
    rest = dict(message)
    if quoted := message.get("quoted"):
        rest["quoted"] = quoted | {"body": None}
    if (poll := message.get("poll")) and poll.get("selected") is not None:
        rest |= {"body": None, "poll": poll | {"question": "", "options": [], "selected": []}}
    return rest
