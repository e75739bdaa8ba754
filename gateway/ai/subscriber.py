"""What a new message or status means for the AI, decided in the transaction that stores it.

A message is stored once, so it asks for a reply once. An account without AI costs no statement.
"""

from collections.abc import Iterable, Sequence

from sqlalchemy import select, update

from gateway.ai import audience, pauses, replies
from gateway.ai.config import load_config
from gateway.ai.options import Options
from gateway.base import clock
from gateway.base.ids import first_id_at, moment_of
from gateway.core.subscribers import Subscriber
from gateway.db.tables.ai import ai_replies
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.event_data import AiReplySent
from gateway.model.messages import MessageRow
from gateway.model.updates import MessageSeen

# Someone who never stops typing is answered after this many times `wait_seconds`.
_MOST_WAITS = 5
_BY_A_PERSON = ("dashboard", "chatwoot")
_NOT_AN_ANSWER = ("reaction", "system")


class AiSubscriber(Subscriber):
    def messages_stored(
        self, tx: Transaction, account: Record, stored: Sequence[tuple[MessageSeen, MessageRow]]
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

    def messages_queued(self, tx: Transaction, account: Record, rows: Sequence[MessageRow]) -> None:
        for row in rows if account.ai_enabled else ():
            if row["origin"] in _BY_A_PERSON and row["type"] not in _NOT_AN_ANSWER:
                options = load_config(tx, account.id).options
                pauses.person_answered(tx, account.id, row["chat_id"], options, tx.steady)

    def statuses_changed(self, tx: Transaction, rows: Sequence[MessageRow]) -> None:
        _finish_replies(tx, rows)

    def chats_merged(self, tx: Transaction, account_id: str, old_id: str, new_id: str) -> None:
        in_old_chat = update(ai_replies).filter_by(account_id=account_id, chat_id=old_id)
        tx.execute(in_old_chat.values(chat_id=new_id))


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


def _finish_replies(tx: Transaction, changed: Iterable[MessageRow]) -> None:
    """Ends the replies whose messages have an outcome. No statement unless the AI wrote one."""
    for row in changed:
        if row["origin"] == "ai":
            waiting = replies.with_status(row["account_id"], row["chat_id"], "sending", "unknown")
            for reply in tx.all(waiting):
                if row["id"] in reply.message_ids:
                    _finish(tx, reply)


def _finish(tx: Transaction, reply: Record) -> None:
    parts = tx.all(select(messages).where(messages.c.id.in_(reply.message_ids)))
    statuses = {part.status for part in parts}
    if "queued" in statuses:
        return
    if "failed" in statuses:
        error = next(part.error for part in parts if part.status == "failed") or {}
        cause = " ".join(filter(None, (error.get("title"), error.get("details"))))
        replies.fail(tx, reply, "send", cause or "WhatsApp refused the message.")
    elif "unknown" not in statuses:
        replies.end(tx, reply, "sent")
        sent = {"text": reply.text, "message_ids": reply.message_ids}
        replies.announce(tx, reply, "ai.reply.sent", AiReplySent, **sent)
    elif reply.status != "unknown":
        # `message.unknown` has told of it. A late receipt still ends it.
        replies.end(tx, reply, "unknown", "It may have arrived, so it is not sent again.")
