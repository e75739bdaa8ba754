"""Shows the chats of one account or of all, and one conversation."""

from typing import Any

from litestar import Response, get
from litestar.params import FromPath

from dashboard.formatting import chat_name
from dashboard.forms import Form
from dashboard.inbox.chat_list import CHATS, find_messages, read_chat_list
from dashboard.inbox.conversation import Conversation, Place, read_conversation
from dashboard.inbox.message_text import unformatted
from dashboard.request import Html, RequestContext, address
from dashboard.workspace import read_accounts
from gateway.base.errors import Invalid, NotFound
from gateway.base.ids import is_id
from gateway.core.accounts.queries import find_account
from gateway.core.messages import inbox, queries, search
from gateway.db.pages import PageRequest
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.model.messages import ESCALATIONS

# An attachment passes through memory. The API takes larger ones.
ATTACHMENT_MEGABYTES = 16
_FIRST_CONTACT = {"from": "+1 555 010 0001", "from_name": "Test customer"}
# What links and forms carry along, so that the list stays as it is.
_VIEW = ("q", "show", "cursor", "all")


@get("/inbox")
async def show_all_chats(request: RequestContext) -> Html:
    accounts = await request.read(read_accounts)
    if not accounts:
        return request.render("inbox/none.html")
    chosen = next(iter(accounts)) if len(accounts) == 1 else request.query("account")
    if chosen in accounts:
        return request.redirect(inbox_address(request, chosen, at=request.query("at")))
    return await inbox_page(request, None)


@get("/inbox/unread")
async def tell_unread(request: RequestContext) -> Response[dict[str, Any]]:
    """For the badge, the tab's title and notifications, on every page."""
    answer: dict[str, Any] = {"chats": await request.read(inbox.count_unread_chats), "latest": None}
    newest = await request.read(inbox.list_chats, None, PageRequest(1), "", inbox.IS_UNREAD)
    for account_id, chat in newest.data:
        message = chat.last_message
        # A bot may have answered already.
        text = message.body if message and message.direction == "incoming" else None
        path = address(f"/inbox/{account_id}", chat=chat.chat_id)
        answer["latest"] = {
            "key": f"{account_id} {chat.chat_id} {chat.unread_count}",
            "at": chat.last_message_at,
            "name": chat.name or chat_name(chat.chat_id),
            "text": unformatted(text or "New message")[:200],
            "url": request.runtime.settings.path_prefix + path,
        }
    return Response(answer, headers={"Cache-Control": "no-store"})


@get("/inbox/{account_id:str}")
async def show_inbox(request: RequestContext, account_id: FromPath[str]) -> Html:
    return await inbox_page(request, account_id)


def inbox_address(request: RequestContext, account_id: str, **changes: str) -> str:
    """The inbox's forms carry its query in their action, so that they lead back to it."""
    view = {name: request.query(name) for name in ("chat", *_VIEW)}
    return address(f"/inbox/{account_id}", **view | changes)


async def inbox_page(request: RequestContext, account_id: str | None, **refused: Form) -> Html:
    accounts, words = (
        await request.read(read_accounts),
        request.query("q")[: search.MOST_CHARACTERS],
    )
    if account_id and account_id not in accounts:
        raise NotFound("account")
    forwarding = request.query("forward") if account_id else ""
    listed = None if request.query("all") and not forwarding else account_id
    searched = [listed] if listed else list(accounts)
    found = []
    if words and not forwarding:
        await search.update_index(request.runtime.db)
        found = await request.read(find_messages, searched, words)
    conversation = await _conversation(request, account_id) if account_id else None
    here = request.here
    if account_id and conversation:
        before, at, divider = conversation.place
        place = {"before": before, "at": at, "new": divider or "", "forward": forwarding}
        here = inbox_address(request, account_id, chat=conversation.chat_id, **place)
    elif account_id and refused:
        here = inbox_address(request, account_id)
    show, page = request.query("show"), request.paging(CHATS)
    return request.render(
        "inbox/inbox.html",
        here=here,
        account=accounts.get(account_id or ""),
        accounts=accounts,
        listed=listed,
        view={name: request.query(name) for name in _VIEW},
        chat_list=await request.read(read_chat_list, listed, show, words, page),
        found=found,
        new_chats=await request.read(_as_chat_ids, searched, words) if words else {},
        forwarding=forwarding,
        conversation=conversation,
        has_ai=bool(account_id and (await request.read(find_account, account_id)).ai_enabled),
        unread_chats=await request.read(inbox.count_unread_chats),
        attachment_megabytes=ATTACHMENT_MEGABYTES,
        escalations=ESCALATIONS,
        **{"reply_form": Form(), "phone_form": Form(_FIRST_CONTACT)} | refused,
    )


async def _conversation(request: RequestContext, account_id: str) -> Conversation | None:
    before, at, new = (
        each if is_id("msg", each) else "" for each in map(request.query, ("before", "at", "new"))
    )
    chat_id = request.query("chat")
    if at and not chat_id:
        chat_id = (await request.read(queries.find_message, account_id, at)).chat_id
    # The divider stays where it was when the chat was opened.
    place = Place(before, at, new if new or request.is_refresh or request.query("end") else None)
    return await request.read(read_conversation, account_id, chat_id, place) if chat_id else None


def _as_chat_ids(
    tx: Transaction, caller: Caller, account_ids: list[str], typed: str
) -> dict[str, str]:
    """For each account that can write to what was typed."""
    found = {}
    for account_id in account_ids:
        try:
            found[account_id] = queries.find_chat_id(tx, caller, account_id, typed)
        except Invalid:
            continue
    return found
