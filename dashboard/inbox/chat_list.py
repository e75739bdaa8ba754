"""The list beside a conversation: chats, and the messages that a search found."""

from typing import NamedTuple

from gateway.ai import pauses, review
from gateway.core.accounts.queries import find_account
from gateway.core.messages import inbox, search
from gateway.core.messages.inbox import ChatKey, ListedChat
from gateway.core.messages.rows import message_view
from gateway.db.pages import Page, PageRequest
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.model.messages import Message

CHATS = 40
# The newest of the chats that wait, and of the drafts.
_FLAGGED = PageRequest(200)


class Found(NamedTuple):
    account_id: str
    chat_name: str | None
    message: Message


class ChatList(NamedTuple):
    chats: Page[ListedChat]
    drafted: set[ChatKey]
    # By the filter's name.
    amounts: dict[str, int]


def read_chat_list(
    tx: Transaction,
    caller: Caller,
    account_id: str | None,
    show: str,
    words: str,
    page: PageRequest,
) -> ChatList:
    drafts = review.list_replies(tx, caller, _FLAGGED, account_id, status="draft").data
    drafted = {(draft.account_id, draft.chat_id) for draft in drafts}
    only = {"unread": inbox.IS_UNREAD, "drafts": inbox.is_among(drafted)}.get(show)
    if show == "waiting":
        waiting = pauses.list_escalations(tx, caller, _FLAGGED, account_id).data
        only = inbox.is_among([(each.account_id, each.chat_id) for each in waiting])
    amounts = {
        "unread": inbox.count_unread_chats(tx, caller, account_id),
        "waiting": pauses.count_escalations(tx, caller, account_id),
        "drafts": len(drafted),
    }
    return ChatList(inbox.list_chats(tx, caller, account_id, page, words, only), drafted, amounts)


def find_messages(
    tx: Transaction, caller: Caller, account_ids: list[str], words: str
) -> list[Found]:
    theirs = [find_account(tx, caller, each).id for each in account_ids]
    rows = search.latest_matches(tx, words, theirs, CHATS)
    names = inbox.names_of(tx, {(row.account_id, row.chat_id) for row in rows})
    return [
        Found(
            row.account_id,
            names.get((row.account_id, row.chat_id)),
            message_view(tx, row._asdict()),
        )
        for row in sorted(rows, key=lambda row: row.id, reverse=True)
    ]
