"""Takes in what a phone's history says of a chat or a person. None of it has an event."""

from gateway.core.messages import names, unread
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.receiving.notices import first_time
from gateway.db.transaction import Transaction
from gateway.model.updates import ChatSynced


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
