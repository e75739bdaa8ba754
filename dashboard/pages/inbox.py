"""Shows an account's chats, and one conversation."""

from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from litestar import get
from litestar.params import FromPath

from dashboard.forms import Form
from dashboard.request import Html, RequestContext, address
from dashboard.workspace import read_accounts
from gateway.ai import pauses, review
from gateway.ai.review import Reply
from gateway.ai.settings import get_settings
from gateway.base.errors import Invalid, NotFound
from gateway.base.ids import is_id
from gateway.core.messages import queries
from gateway.db.pages import Page, PageRequest
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.model.messages import ESCALATIONS, Chat, Message

# An attachment passes through memory. The API takes larger ones.
ATTACHMENT_MEGABYTES = 16
_CHATS, _MESSAGES = 40, 50
_FIRST_CONTACT = {"from": "+1 555 010 0001", "from_name": "Test customer"}


class Conversation(NamedTuple):
    chat_id: str
    # None until the first message.
    chat: Chat | None
    # Oldest first.
    messages: list[Message]
    earlier: str | None
    # The emoji on each message, by its id.
    reactions: dict[str | None, list[str]]
    drafts: list[Reply]


@get("/inbox")
async def choose_inbox(request: RequestContext) -> Html:
    accounts = await request.read(read_accounts)
    if not accounts:
        return request.render("inbox/none.html")
    chosen = request.query("account")
    return request.redirect(f"/inbox/{chosen if chosen in accounts else next(iter(accounts))}")


@get("/inbox/{account_id:str}")
async def show_inbox(request: RequestContext, account_id: FromPath[str]) -> Html:
    return await inbox_page(request, account_id)


def inbox_address(request: RequestContext, account_id: str, **changes: str) -> str:
    """The inbox's forms carry its query in their action, so that they lead back to it."""
    view = {name: request.query(name) for name in ("chat", "q", "show", "cursor")}
    return address(f"/inbox/{account_id}", **view | changes)


async def inbox_page(request: RequestContext, account_id: str, **refused: Form) -> Html:
    ai, words = await request.read(get_settings, account_id), request.query("q")
    accounts, found, conversation = await request.read(read_accounts), None, None
    if words:
        page = PageRequest(_CHATS)
        db, caller = request.runtime.db, request.caller
        found = (await queries.search_messages(db, caller, account_id, page, words=words)).data
    if chat_id := request.query("chat"):
        page = PageRequest(_MESSAGES, request.query("before") or _just_after(request.query("at")))
        conversation = await request.read(_read_conversation, account_id, chat_id, page)
    chats = await request.read(
        _read_chats, account_id, request.query("show"), words, request.paging(_CHATS)
    )
    return request.render(
        "inbox/inbox.html",
        here=inbox_address(request, account_id) if refused else request.here,
        account=accounts[account_id],
        accounts=accounts,
        ai=ai,
        found=found,
        new_chat_id=await request.read(_as_chat_id, account_id, words) if words else None,
        conversation=conversation,
        attachment_megabytes=ATTACHMENT_MEGABYTES,
        escalations=ESCALATIONS,
        **chats,
        **{"reply_form": Form(), "phone_form": Form(_FIRST_CONTACT)} | refused,
    )


def _read_chats(
    tx: Transaction, caller: Caller, account_id: str, show: str, words: str, page: PageRequest
) -> dict[str, Any]:
    drafts = review.list_replies(tx, caller, PageRequest(_CHATS), account_id, status="draft")
    drafted = list(dict.fromkeys(draft.chat_id for draft in drafts.data))
    if show == "waiting":
        waiting = pauses.list_escalations(tx, caller, page, account_id)
        chats = [queries.get_chat(tx, caller, account_id, each.chat_id) for each in waiting.data]
        shown = Page(chats, waiting.next_cursor)
    elif show == "drafts":
        shown = Page([queries.get_chat(tx, caller, account_id, each) for each in drafted], None)
    else:
        shown = queries.list_chats(tx, caller, account_id, page, words)
    waiting_count = pauses.count_escalations(tx, caller, account_id)
    return {"chats": shown, "drafted": drafted, "waiting_count": waiting_count}


def _read_conversation(
    tx: Transaction, caller: Caller, account_id: str, typed_id: str, page: PageRequest
) -> Conversation:
    chat_id, chat = queries.find_chat_id(tx, caller, account_id, typed_id), None
    with suppress(NotFound):
        chat = queries.get_chat(tx, caller, account_id, chat_id)
    found = queries.list_messages(tx, caller, account_id, page, chat_id)
    ids, messages = {message.message_id for message in found.data}, []
    given = []
    for message in reversed(found.data):
        if message.reaction and message.reaction.message_id in ids:
            given.append((message, message.reaction))
        else:
            messages.append(message)
    given.sort(key=lambda pair: pair[0].sent_at or pair[0].created_at)  # They come in any order.
    latest_by_person = {(each.message_id, by.from_id): each.emoji for by, each in given}
    reactions: defaultdict[str | None, list[str]] = defaultdict(list)
    for (message_id, _), emoji in latest_by_person.items():
        reactions[message_id] += [emoji] if emoji else []
    drafts = review.list_replies(tx, caller, PageRequest(), account_id, chat_id, "draft").data
    return Conversation(chat_id, chat, messages, found.next_cursor, reactions, drafts[::-1])


def _just_after(message_id: str) -> str | None:
    """The cursor of the page that ends with this message."""
    return f"msg_{int(message_id[4:], 16) + 1:026x}" if is_id("msg", message_id) else None


def _as_chat_id(tx: Transaction, caller: Caller, account_id: str, typed: str) -> str | None:
    try:
        return queries.find_chat_id(tx, caller, account_id, typed)
    except Invalid:
        return None
