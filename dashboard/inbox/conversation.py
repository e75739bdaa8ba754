"""One chat as the inbox shows it: reactions and votes on their messages, and what can be done."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.ai import review
from gateway.ai.review import Reply
from gateway.base.errors import NotFound
from gateway.connectors.base import Provider
from gateway.connectors.meta.templates import ListTemplates
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import find_account
from gateway.core.messages import aliases, inbox, queries
from gateway.core.messages.rows import chat_view, holds_content, message_view, place_in_chat
from gateway.core.sending import estimates
from gateway.core.sending.actions import DELETE_WINDOW, EDIT_WINDOW
from gateway.core.sending.forwarding import FORWARDED_TYPES
from gateway.core.sending.resending import can_send_again
from gateway.db.pages import PageRequest
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller
from gateway.model.commands import Delete, Edit
from gateway.model.content import CAPTIONED_TYPES
from gateway.model.messages import Chat, Message

_MESSAGES = 50
_OURSELVES = ""


class Place(NamedTuple):
    """Where in a chat to open, by message ids. By default at what is unread, or at its end."""

    before: str = ""
    at: str = ""
    # The first message that was unread. None: find it, since the chat is being opened.
    divider: str | None = None


@dataclass
class Bubble:
    message: Message
    author: str | None
    actions: list[str]
    # It sorts like a message's id.
    place: str
    # Each person's latest emoji, and their latest choice in a poll.
    emoji: dict[str, str] = field(default_factory=dict)
    choices: dict[str, list[str]] = field(default_factory=dict)

    @property
    def reactions(self) -> Counter[str]:
        return Counter(filter(None, self.emoji.values()))

    @property
    def own_reaction(self) -> str | None:
        return self.emoji.get(_OURSELVES) or None

    @property
    def votes(self) -> Counter[str]:
        return Counter(option for chosen in self.choices.values() for option in chosen)


class Conversation(NamedTuple):
    chat_id: str
    earlier_ids: list[str]
    # None until the first message.
    chat: Chat | None
    # By message id, oldest first.
    bubbles: dict[str, Bubble]
    stretch: inbox.Stretch
    place: Place
    # The last message shown, if that or an earlier one is unread.
    read_up_to: str | None
    drafts: list[Reply]
    provider: Provider
    has_window: bool
    window_closes_at: int | None
    # Soonest first. They are not among the bubbles.
    scheduled: list[Message]
    # For queued messages, by id.
    leaving_times: dict[str, int]


def read_conversation(
    tx: Transaction, caller: Caller, account_id: str, typed_id: str, place: Place
) -> Conversation:
    account = find_account(tx, caller, account_id)
    provider = PROVIDERS[account.provider]
    chat_id, chat, first_unread = queries.find_chat_id(tx, caller, account_id, typed_id), None, ""
    with suppress(NotFound):
        row = queries.find_chat(tx, caller, account_id, chat_id)
        chat, first_unread = chat_view(row._asdict()), row.first_unread_id or ""
    stretch = inbox.read_stretch(tx, account_id, chat_id, _MESSAGES, place.before, place.at)
    if place.divider is None:
        is_at_the_end = not (place.before or place.at)
        place = place._replace(divider=first_unread)
        if is_at_the_end and stretch.has_earlier and "" < first_unread < stretch.rows[0].id:
            place = place._replace(at=first_unread)
            stretch = inbox.read_stretch(tx, account_id, chat_id, _MESSAGES, around=first_unread)
    last = stretch.rows[-1].id if stretch.rows else ""
    # Retention may have removed the unread messages themselves.
    read_up_to = last if stretch.has_later else max(last, first_unread)
    later = inbox.responses_after(tx, account_id, chat_id, last) if stretch.has_later else ()
    has_window = ListTemplates in provider.commands
    return Conversation(
        chat_id,
        aliases.earlier_ids(tx, account_id, chat_id),
        chat,
        _bubbles(tx, provider, stretch.rows, list(later)),
        stretch,
        place,
        read_up_to if "" < first_unread <= read_up_to else None,
        review.list_replies(tx, caller, PageRequest(), account_id, chat_id, "draft").data[::-1],
        provider,
        has_window,
        inbox.window_closes_at(tx, account_id, chat_id) if has_window else None,
        [message_view(tx, r._asdict()) for r in estimates.scheduled_in(tx, account_id, chat_id)],
        estimates.leaving_times(tx, account, chat_id),
    )


def _bubbles(
    tx: Transaction, provider: Provider, rows: list[Record], later: list[Record]
) -> dict[str, Bubble]:
    views = {row.id: message_view(tx, row._asdict()) for row in rows + later}
    bubbles = {
        row.id: Bubble(
            views[row.id],
            row.author,
            _actions(tx, provider, row, views[row.id]),
            place_in_chat(row),
        )
        for row in sorted(rows, key=place_in_chat)
        if row.status != "scheduled"
    }
    # They come in any order.
    for each in sorted(views.values(), key=lambda each: each.sent_at or each.created_at):
        target = bubbles.get(each.reply_to or "")
        if not target or each.status in ("failed", "scheduled"):
            continue
        person = _OURSELVES if each.direction == "outgoing" else each.from_id or each.chat_id
        if each.reaction:
            target.emoji[person] = each.reaction.emoji
        elif each.poll and each.poll.selected is not None:
            target.choices[person] = each.poll.selected
        else:
            continue
        bubbles.pop(each.message_id, None)
    return bubbles


def _actions(tx: Transaction, provider: Provider, row: Record, message: Message) -> list[str]:
    """What the menu offers. The core checks each again when it is chosen."""
    if row.deleted_at or not holds_content(row.placeholder) or row.type == "system":
        return []
    age = tx.now - (row.sent_at or row.created_at)
    is_known = bool(row.wa_message_id) and row.status != "failed" and row.type != "reaction"
    is_ours = is_known and row.direction == "outgoing"
    has_text = row.type == "text" or row.type in CAPTIONED_TYPES
    is_vote = bool(message.poll and message.poll.selected is not None)
    offered = {
        "reply": is_known,
        "react": is_known and "reaction" in provider.sends,
        "forward": row.type in FORWARDED_TYPES & provider.sends
        and message.file_may_leave
        and not is_vote,
        "edit": is_ours and has_text and Edit in provider.commands and age < EDIT_WINDOW,
        "delete": row.status in ("queued", "failed")
        or (is_ours and Delete in provider.commands and age < DELETE_WINDOW),
        "again": can_send_again(row) and not row.dismissed_at,
    }
    return [name for name, is_offered in offered.items() if is_offered]
