"""Takes in a phone's history, apart from its plain messages. None of it has an event."""

from gateway.core.media.downloads import hurry
from gateway.core.messages import names, unread
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import media_of
from gateway.core.receiving import held_updates
from gateway.core.receiving.messages import store_messages
from gateway.core.receiving.notices import first_time
from gateway.db.transaction import Record, Transaction
from gateway.model.updates import ChatSynced, HistoryFilled, MessageSeen, Party


def take_content(tx: Transaction, account: Record, filled: HistoryFilled) -> None:
    """Meta sends a file apart from its message, whose placeholder has the chat and the author."""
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


def take_chat(tx: Transaction, account_id: str, synced: ChatSynced) -> None:
    chat_id = identify(tx, account_id, [synced.chat])[synced.chat.id]
    change = ChatChange(chat_id, synced.handle, synced.last_message_at, True, names.HANDLE)
    upsert_chats(tx, account_id, [change])
    count, ids, at = synced.unread_count, synced.unread_ids, synced.counted_at
    # A repeat must not make a chat unread again.
    if count and first_time(tx, account_id, "unread", chat_id, count, ids, at):
        unread.take_count(tx, account_id, chat_id, count, ids, at)
        for wa_message_id in ids:  # Its live copy may still come.
            first_time(tx, account_id, "counted", wa_message_id)
