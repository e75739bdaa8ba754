"""Fills in a message of the phone app's history, whose content Meta sends apart from it."""

from gateway.core.media.downloads import hurry
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import media_of
from gateway.core.receiving import held_updates
from gateway.core.receiving.messages import store_messages
from gateway.db.transaction import Record, Transaction
from gateway.model.updates import HistoryFilled, MessageSeen, Party


def take_content(tx: Transaction, account: Record, filled: HistoryFilled) -> None:
    """The placeholder knows the chat and the author better: it came inside its chat."""
    chat, sender, sent_at = filled.chat, None if filled.from_me else filled.chat, filled.at
    row = load_message(tx, account.id, filled.wa_message_id)
    if row and row.placeholder in ("history_notice", "notice"):
        chat, sent_at = Party(row.chat_id), row.sent_at
        sender = Party(row.from_id, name=row.from_name) if row.direction == "incoming" else None
    if chat is None:
        if row is None:
            held_updates.hold_for_message(tx, account.id, [filled])
        return
    seen = MessageSeen(
        wa_message_id=filled.wa_message_id,
        chat=chat,
        sender=sender,
        sent_at=sent_at,
        content=filled.content,
        media=filled.media,
        reply_to=row.reply_to if row else None,
        from_me=sender is None,
        history=True,
    )
    store_messages(tx, account, [seen])
    row = load_message(tx, account.id, filled.wa_message_id)
    if row and (file := media_of(row._asdict())):
        hurry(tx, file.id)  # Meta keeps it for a week only.
