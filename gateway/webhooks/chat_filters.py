"""A chat's id changes when a hidden number is learnt; filters and order follow the chat."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from gateway.core.messages.aliases import replaced_ids
from gateway.db.transaction import Record, Transaction, Values
from gateway.model.addresses import chat_type_of, spellings

# An account's id and a chat's. Either is None on an event that has none.
ChatKey = tuple[str | None, str | None]


def chat_of(event: Values) -> ChatKey:
    return event["account_id"], event["chat_id"]


def as_known_today(tx: Transaction, chats: Iterable[ChatKey]) -> dict[ChatKey, ChatKey]:
    today = {chat: chat for chat in chats}
    by_account = defaultdict(list)
    for account_id, chat_id in today:
        if chat_id:
            by_account[account_id].append(chat_id)
    for account_id, chat_ids in by_account.items():
        for old, new in replaced_ids(tx, account_id, chat_ids).items():
            today[account_id, old] = account_id, new
    return today


def in_chosen_chats(tx: Transaction, webhook: Record, events: Sequence[Values]) -> Sequence[Values]:
    """Events that belong to no chat pass every filter."""
    if kinds := webhook.chat_types:
        events = [e for e in events if not e["chat_id"] or chat_type_of(e["chat_id"]) in kinds]
    if webhook.chat_ids and events:
        account_ids = {event["account_id"] for event in events}
        ids = [each for chat_id in webhook.chat_ids for each in spellings(chat_id)]
        listed = [(owner, chat_id) for owner in account_ids for chat_id in ids]
        today = as_known_today(tx, [*listed, *map(chat_of, events)])
        chosen = {today[chat] for chat in listed}
        events = [e for e in events if not e["chat_id"] or today[chat_of(e)] in chosen]
    return events
