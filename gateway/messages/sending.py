"""Accepts a message to send: checked, stored and queued before the answer."""

from gateway.accounts.finders import find_account
from gateway.auth.caller import Caller
from gateway.connectors.providers import PROVIDERS
from gateway.db.transaction import Record, Transaction
from gateway.errors import GatewayError
from gateway.media.base64_text import Spool
from gateway.media.service import media_for
from gateway.messages import accepting
from gateway.messages.accepting import Order
from gateway.messages.composing import NewMessage
from gateway.messages.model import Message, Origin
from gateway.messages.outbox import Outgoing
from gateway.runtime import Runtime


async def accept_message(
    runtime: Runtime,
    caller: Caller,
    account_id: str,
    new: NewMessage,
    origin: Origin = "api",
    idempotency_key: str | None = None,
    spool: Spool | None = None,
) -> Message:
    """A file is fetched first, so that a queued send depends on nothing outside."""
    order = Order(caller, account_id, new, origin, idempotency_key)
    if new.media is None:
        return await _submit(runtime, order)
    account, checked = await runtime.db.read(_check_before_fetching, order)
    if isinstance(checked, Message):
        return checked
    provider, content = PROVIDERS[account.provider], checked.content
    async with media_for(runtime, caller, account_id, provider, content, new.media, spool) as file:
        return await _submit(runtime, order._replace(media=file))


def _check_before_fetching(tx: Transaction, order: Order) -> tuple[Record, Message | Outgoing]:
    account = find_account(tx, order.caller, order.account_id)
    earlier = accepting.earlier_answer(tx, order)
    return account, earlier or accepting.outgoing_for(tx, account, order)


async def _submit(runtime: Runtime, order: Order) -> Message:
    answer = await runtime.sends.submit(order)
    if isinstance(answer, GatewayError):
        raise answer
    return answer
