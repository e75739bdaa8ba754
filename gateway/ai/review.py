"""Shows replies to people, who approve, edit or discard the drafts among them."""

from typing import Annotated

from msgspec import Meta, Struct
from sqlalchemy import select

from gateway.ai import replies, reply_messages
from gateway.ai.generation import MAX_REPLY_CHARACTERS
from gateway.base import clock
from gateway.base.errors import Conflict, Invalid, NotFound
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.messages.aliases import current_ids
from gateway.core.messages.recipients import read_chat
from gateway.db.pages import Page, PageRequest, paginate
from gateway.db.tables.accounts import is_of_live_account
from gateway.db.tables.ai import ai_replies
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import spellings
from gateway.model.caller import Caller


class Reply(Struct, kw_only=True):
    reply_id: str
    account_id: str
    chat_id: str
    in_reply_to: str
    status: replies.Status
    model: str
    text: str | None
    message_ids: list[str]
    prompt_tokens: int | None
    completion_tokens: int | None
    duration_ms: int | None
    approved_by: str | None
    cause: Annotated[str | None, Meta(description="Why it failed, is retried or was skipped.")]
    endpoint_said: Annotated[str | None, Meta(description="The endpoint's error. Admins only.")]
    created_at: clock.Timestamp


def list_replies(
    tx: Transaction,
    caller: Caller,
    page: PageRequest,
    account_id: str | None = None,
    chat_id: str | None = None,
    status: replies.Status | None = None,
) -> Page[Reply]:
    """Without `account_id`, those of every account that the caller sees."""
    query = select(ai_replies).where(caller.visible(ai_replies.c.account_id))
    query = query.where(is_of_live_account(ai_replies))
    if account_id:
        query = query.filter_by(account_id=find_account(tx, caller, account_id).id)
    if chat_id:
        chat_id = read_chat(tx, caller, account_id, chat_id, "chat_id")
        today = current_ids(tx, account_id or "", spellings(chat_id)).values()
        query = query.where(ai_replies.c.chat_id.in_(today))
    if status:
        query = query.filter_by(status=status)
    return paginate(tx, query, ai_replies.c.id, "rpl", page, lambda row: _view(caller, row))


def get_reply(tx: Transaction, caller: Caller, account_id: str, reply_id: str) -> Reply:
    return _view(caller, _find(tx, caller, account_id, reply_id))


def edit_draft(tx: Transaction, caller: Caller, account_id: str, reply_id: str, text: str) -> Reply:
    """The text is sent as typed, in WhatsApp's formatting."""
    draft = _find_draft(tx, caller, account_id, reply_id)
    if not (text := text.strip()):
        raise Invalid.field("text", "Give the text to send, or discard the draft.")
    if len(text) > MAX_REPLY_CHARACTERS:
        raise Invalid.field("text", f"At most {MAX_REPLY_CHARACTERS} characters. Shorten it.")
    if text != draft.text:
        audit(tx, caller, "ai.draft_edited", reply_id)
    return _view(caller, replies.change(tx, draft, text=text))


def approve_draft(
    tx: Transaction, caller: Caller, account_id: str, reply_id: str, text: str | None = None
) -> Reply:
    """Queues it, with `text` instead of the model's text if given. A repeat raises Conflict."""
    if text is not None:
        edit_draft(tx, caller, account_id, reply_id, text)
    draft = _find_draft(tx, caller, account_id, reply_id)
    audit(tx, caller, "ai.draft_approved", reply_id)
    account = find_account(tx, caller, account_id)
    return _view(caller, reply_messages.queue_reply(tx, account, draft, approved_by=caller.id))


def discard_draft(tx: Transaction, caller: Caller, account_id: str, reply_id: str) -> Reply:
    replies.end(tx, _find_draft(tx, caller, account_id, reply_id), "discarded")
    audit(tx, caller, "ai.draft_discarded", reply_id)
    return get_reply(tx, caller, account_id, reply_id)


def _find(tx: Transaction, caller: Caller, account_id: str, reply_id: str) -> Record:
    find_account(tx, caller, account_id)
    reply = replies.load_reply(tx, reply_id)
    if reply is None or reply.account_id != account_id:
        raise NotFound("reply")
    return reply


def _find_draft(tx: Transaction, caller: Caller, account_id: str, reply_id: str) -> Record:
    reply = _find(tx, caller, account_id, reply_id)
    if reply.status != "draft":
        message = f"This reply is not a draft: its status is {reply.status}. {reply.cause or ''}"
        raise Conflict("NOT_A_DRAFT", message.strip())
    return reply


def _view(caller: Caller, reply: Record) -> Reply:
    return Reply(
        reply_id=reply.id,
        account_id=reply.account_id,
        chat_id=reply.chat_id,
        in_reply_to=reply.in_reply_to,
        status=reply.status,
        model=reply.model,
        text=reply.text,
        message_ids=reply.message_ids or [],
        prompt_tokens=reply.prompt_tokens,
        completion_tokens=reply.completion_tokens,
        duration_ms=reply.duration_ms,
        approved_by=reply.approved_by,
        cause=reply.cause,
        endpoint_said=reply.endpoint_said if caller.is_admin else None,
        created_at=clock.iso(reply.created_at),
    )
