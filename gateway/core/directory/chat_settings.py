"""What WhatsApp keeps for a chat: whether it is blocked, and its disappearing timer."""

from typing import Annotated

from msgspec import Meta

from gateway.base.errors import Invalid
from gateway.base.inputs import Input
from gateway.core.access.audit import audit
from gateway.core.messages.queries import find_chat_id
from gateway.core.runtime import Runtime
from gateway.db.pages import Page, PageRequest, page_by_id
from gateway.model import addresses, commands
from gateway.model.caller import Caller
from gateway.model.commands import Contact

_TIMERS = (0, 86_400, 604_800, 7_776_000)
_ADVICE = "Give 0 (off), 86400 (24 hours), 604800 (7 days) or 7776000 (90 days)."


class DisappearingTimer(Input):
    seconds: Annotated[int, Meta(description=_ADVICE)]


async def set_timer(
    runtime: Runtime, caller: Caller, account_id: str, chat_id: str, timer: DisappearingTimer
) -> None:
    today = await runtime.db.read(find_chat_id, caller, account_id, chat_id)
    if timer.seconds not in _TIMERS:
        raise Invalid.field("seconds", _ADVICE)
    command = commands.SetDisappearingTimer(chat_id=today, seconds=timer.seconds)
    await runtime.dispatcher.ask_connected(caller, account_id, command)
    await runtime.db.write(audit, caller, "chat.timer_set", account_id)


async def set_blocked(
    runtime: Runtime, caller: Caller, account_id: str, chat_id: str, *, blocked: bool
) -> None:
    today = await runtime.db.read(find_chat_id, caller, account_id, chat_id)
    if addresses.chat_type_of(today) == "group":
        raise Invalid.field("chat_id", "A group cannot be blocked. Leave the group instead.")
    command = commands.BlockContact(person_id=today, blocked=blocked)
    await runtime.dispatcher.ask_connected(caller, account_id, command)
    action = "contact.blocked" if blocked else "contact.unblocked"
    await runtime.db.write(audit, caller, action, account_id)


async def list_blocked(
    runtime: Runtime, caller: Caller, account_id: str, page: PageRequest
) -> Page[Contact]:
    command = commands.ListBlockedContacts()
    people = await runtime.dispatcher.ask_connected(caller, account_id, command)
    return page_by_id({each.id: each for each in people}, page)
