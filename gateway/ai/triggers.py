"""What a new message means for the AI, decided in the transaction that stores it.

A message is stored once, so it asks for a reply once. An account without AI costs no statement.
"""

from collections.abc import Iterable

from sqlalchemy import select

from gateway import clock
from gateway.ai import audience, pauses, replies
from gateway.ai.config import load_config
from gateway.ai.options import Options
from gateway.connectors.updates import MessageSeen
from gateway.db.transaction import Record, Transaction
from gateway.ids import first_id_at, moment_of
from gateway.messages.model import MessageRow
from gateway.messages.tables import messages

# Someone who never stops typing is answered after this many times `wait_seconds`.
_MOST_WAITS = 5
_NOT_AN_ANSWER = ("reaction", "system")


def messages_stored(
    tx: Transaction, account: Record, stored: Iterable[tuple[MessageSeen, MessageRow]]
) -> None:
    if not account.ai_enabled:
        return
    options = load_config(tx, account.id).options
    for seen, row in stored:
        if seen.history:
            continue
        if not seen.from_me:
            if audience.is_for_the_ai(tx, account, options, seen, row):
                _asked(tx, account, options, row)
        elif row["type"] not in _NOT_AN_ANSWER and not _is_echo(tx, row):
            at = min(clock.to_steady(seen.sent_at), tx.steady)
            pauses.person_answered(tx, account.id, row["chat_id"], options, at)


def person_sent(tx: Transaction, account: Record, chat_id: str, message_type: str) -> None:
    """For a message written on the dashboard."""
    if account.ai_enabled and message_type not in _NOT_AN_ANSWER:
        pauses.person_answered(
            tx, account.id, chat_id, load_config(tx, account.id).options, tx.steady
        )


def _asked(tx: Transaction, account: Record, options: Options, row: MessageRow) -> None:
    chat_id, wait = row["chat_id"], options.wait
    if pauses.is_paused(tx, account.id, chat_id):
        return
    if audience.asks_for_a_person(options, row["body"]):
        pauses.escalate(tx, account, chat_id, options, "keyword")
    elif reply := tx.first(replies.with_status(account.id, chat_id, *replies.UNWRITTEN)):
        due_at = reply.due_at
        if reply.status == "waiting":
            due_at = max(due_at, min(tx.steady + wait, moment_of(reply.id) + _MOST_WAITS * wait))
        replies.change(tx, reply, in_reply_to=row["id"], due_at=due_at)
    else:
        # The reply that replaces a draft answers that draft's messages too.
        draft = tx.first(replies.with_status(account.id, chat_id, "draft"))
        span = (draft.first_message_id if draft else row["id"], row["id"])
        replies.open_reply(tx, account.id, chat_id, options, span)


def _is_echo(tx: Transaction, row: MessageRow) -> bool:
    """Most echoes are dropped as repeats. That of a send which never got its id is not."""
    same = select(messages.c.id).filter_by(
        account_id=row["account_id"], chat_id=row["chat_id"], origin="ai", body=row["body"]
    )
    recent = messages.c.id > first_id_at("msg", tx.steady - clock.DAY)
    without_id = messages.c.wa_message_id.is_(None) & (messages.c.status != "failed")
    return tx.first(same.where(recent, without_id).limit(1)) is not None
