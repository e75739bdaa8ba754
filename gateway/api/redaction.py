"""A write must not be a way to read. Its answer keeps its keys, and loses what takes a read scope.

Ids, statuses and times stay, and so does whatever the request itself gave.
"""

from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import replace

from gateway.ai.review import Reply
from gateway.api.request import ApiRequest
from gateway.core.accounts.schemas import Account
from gateway.core.media.store import is_from_the_api
from gateway.core.messages.tombstones import was_someone_elses
from gateway.core.sending.validation import NewMessage
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller, Scope
from gateway.model.commands import Group
from gateway.model.content import Poll
from gateway.model.media import Media
from gateway.model.messages import Chat, Message
from gateway.webhooks.delivery_log import Delivery
from gateway.webhooks.schemas import Webhook

S = TypeVar("S", bound=Struct)

_CONTENT = (
    "from_username",
    "location",
    "contacts",
    "interactive",
    "poll",
    "template",
    "order",
    "referral",
    "product",
    "system",
)
# By the type of the answer: the scope that reads it, and what stands in for each field without it.
_WITHHELD: dict[type, tuple[Scope, dict[str, Any]]] = {
    Account: (
        "accounts:read",
        {"name": "", "config": {}, "opt_out_keywords": [], "opt_in_keywords": []}
        | dict.fromkeys(("phone_number", "last_error", "verify_token", "reject_calls_message")),
    ),
    Chat: ("messages:read", dict.fromkeys(("name", "last_message_at", "last_message"))),
    Message: (
        "messages:read",
        dict.fromkeys(("body", "from_name", "mentions", "reaction", "quoted", "link", *_CONTENT)),
    ),
    Reply: ("messages:read", {"text": None, "cause": None, "approved_by": None}),
    Group: ("messages:read", {"name": "", "description": None, "participants": []}),
    Webhook: ("webhooks:read", {"name": "", "url": "", "headers": {}, "chat_ids": []}),
    Delivery: ("webhooks:read", {"last_error": None}),
}


async def as_sent(request: ApiRequest, account_id: str, sent: Message, new: NewMessage) -> Message:
    """A new send holds what the request gave, and what its ids stood for."""
    if "messages:read" in request.caller.scopes:
        return sent
    sent = replace(sent, quoted=None)
    if sent.poll and sent.poll.selected is not None:
        sent.poll = Poll(selected=sent.poll.selected)
    media_id = new.media and new.media.id
    if media_id and not await request.runtime.db.read(_is_a_bots, account_id, media_id):
        sent.media = _without_file(sent.media)
    return sent


def _is_a_bots(tx: Transaction, account_id: str, media_id: str) -> bool:
    return is_from_the_api(tx, media_id) and not was_someone_elses(tx, account_id, media_id)


def _without_file(file: Media | None) -> Media | None:
    return file and replace(file, id="", url="", filename=None)


def as_allowed(caller: Caller, answer: S, given: Struct | None = None) -> S:
    """`given` is the request's body."""
    scope, blanks = _WITHHELD[type(answer)]
    if scope in caller.scopes:
        return answer
    changes = {
        name: blank
        for name, blank in blanks.items()
        if getattr(answer, name) != getattr(given, name, None)
    }
    if isinstance(answer, Message) and answer.media:
        changes["media"] = _without_file(answer.media)
    return replace(answer, **changes)
