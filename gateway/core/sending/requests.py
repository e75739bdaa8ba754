"""Queues the sends that have gathered in one transaction, each at most once for its key."""

import hashlib
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

import msgspec
from msgspec.structs import asdict
from sqlalchemy import bindparam, select

from gateway.base import clock
from gateway.base.errors import Conflict, GatewayError, Invalid, NotFound
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import find_account, load_account
from gateway.core.media.base64_text import Spool
from gateway.core.media.store import find_stored
from gateway.core.media.uploads import media_for
from gateway.core.messages.aliases import current_id, current_ids
from gateway.core.runtime import Runtime
from gateway.core.sending.queue import Outgoing, enqueue_all
from gateway.core.sending.validation import NewMessage, content_to_send, link_target
from gateway.db.batcher import Batcher
from gateway.db.database import Database
from gateway.db.tables.messages import idempotency_keys
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model import addresses
from gateway.model.addresses import recipient
from gateway.model.caller import Caller
from gateway.model.media import MediaRef
from gateway.model.messages import Message, Origin

_BY_KEYS = select(idempotency_keys).where(
    idempotency_keys.c.account_id == bindparam("account_id"), idempotency_keys.c.key.in_(KEYS)
)

# A refusal is a result, so that it does not roll back the others in its batch.
Answer = Message | GatewayError


class SendRequest(NamedTuple):
    caller: Caller
    account_id: str
    new: NewMessage
    origin: Origin
    idempotency_key: str | None
    # `new.media`, once it is stored.
    media: MediaRef | None = None

    def digest(self) -> bytes:
        """Of the fields in use, so that it outlasts a release which adds one."""
        used = {name: value for name, value in asdict(self.new).items() if value}
        return hashlib.sha256(msgspec.json.encode(used, order="sorted")).digest()


def accept_requests(tx: Transaction, orders: list[SendRequest]) -> list[Answer]:
    by_account: defaultdict[str, dict[int, SendRequest]] = defaultdict(dict)
    for place, order in enumerate(orders):
        by_account[order.account_id][place] = order
    answers: dict[int, Answer] = {}
    for account_id, theirs in by_account.items():
        if account := load_account(tx, account_id):
            seen = {
                place: order for place, order in theirs.items() if order.caller.sees(account_id)
            }
            answers |= _accept(tx, account, seen)
    return [answers.get(place) or NotFound("account") for place in range(len(orders))]


def earlier_answer(tx: Transaction, order: SendRequest) -> Message | None:
    """Raises Conflict when the key was used for something else."""
    keys = [order.idempotency_key] if order.idempotency_key else []
    used = tx.among(_BY_KEYS, keys, account_id=order.account_id)
    return _repeat(order, used[0]) if used else None


def outgoing_for(
    tx: Transaction, account: Record, order: SendRequest, chat_id: str | None = None
) -> Outgoing:
    """`chat_id` is today's id for `to`, if known. Only reads. Raises Invalid or Unsupported."""
    provider, new = PROVIDERS[account.provider], order.new
    chat_id = chat_id or current_id(tx, account.id, recipient(new.to, "to"))
    if addresses.split(chat_id)[1] not in provider.reaches:
        raise Invalid.field("to", f"A {provider.name} account cannot write to this kind of id.")
    content = content_to_send(provider, new)
    target = link_target(tx, account.id, chat_id, content, new.reply_to)
    if order.media:
        find_stored(tx, account.id, order.media.id)  # Once it is queued, the quota leaves it alone.
    lifetime = new.expires_in_seconds and new.expires_in_seconds * clock.SECOND
    reply_to = target.id if target else None
    return Outgoing(chat_id, content, order.origin, reply_to, lifetime, order.media)


def _accept(tx: Transaction, account: Record, orders: dict[int, SendRequest]) -> dict[int, Answer]:
    keys = {order.idempotency_key for order in orders.values()} - {None}
    used = {row.key: row for row in tx.among(_BY_KEYS, keys, account_id=account.id)}
    chat_ids = _chat_ids(tx, account.id, {order.new.to for order in orders.values()})
    answers: dict[int, Answer] = {}
    fresh: dict[int, Outgoing] = {}
    place_of_key: dict[str, int] = {}
    # Orders whose key is first used in this very batch.
    twins: dict[int, SendRequest] = {}
    for place, order in orders.items():
        key = order.idempotency_key
        try:
            if key in used:
                answers[place] = _repeat(order, used[key])
            elif key in place_of_key:
                twins[place] = order
            else:
                fresh[place] = outgoing_for(tx, account, order, chat_ids.get(order.new.to))
                place_of_key |= {key: place} if key else {}
        except GatewayError as error:
            answers[place] = error
    if fresh:
        answers |= zip(fresh, enqueue_all(tx, account, list(fresh.values())), strict=True)
    stamp = {"account_id": account.id, "created_at": tx.steady}
    rows = [
        stamp | {"key": key, "request_digest": orders[place].digest(), "answer": answers[place]}
        for key, place in place_of_key.items()
    ]
    tx.insert(idempotency_keys, rows)
    return answers | _accept(tx, account, twins) if twins else answers


def _chat_ids(tx: Transaction, account_id: str, typed: set[str]) -> dict[str, str]:
    """Leaves out what is no recipient; its order is refused in its turn."""
    parsed = {}
    for each in typed:
        with suppress(ValueError):
            parsed[each] = addresses.parse_recipient(each)
    today = current_ids(tx, account_id, parsed.values())
    return {each: today[chat_id] for each, chat_id in parsed.items()}


def _repeat(order: SendRequest, earlier: Record) -> Message:
    if earlier.request_digest != order.digest():
        raise Conflict(
            "IDEMPOTENCY_KEY_REUSED",
            "This Idempotency-Key was used with another body. Use a new key for each message.",
        )
    return msgspec.convert(earlier.answer, Message)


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
    order = SendRequest(caller, account_id, new, origin, idempotency_key)
    if new.media is None:
        return await _submit(runtime, order)
    account, checked = await runtime.db.read(_check_before_fetching, order)
    if isinstance(checked, Message):
        return checked
    provider, content = PROVIDERS[account.provider], checked.content
    async with media_for(runtime, caller, account_id, provider, content, new.media, spool) as file:
        return await _submit(runtime, order._replace(media=file))


def _check_before_fetching(
    tx: Transaction, order: SendRequest
) -> tuple[Record, Message | Outgoing]:
    account = find_account(tx, order.caller, order.account_id)
    earlier = earlier_answer(tx, order)
    return account, earlier or outgoing_for(tx, account, order)


async def _submit(runtime: Runtime, order: SendRequest) -> Message:
    answer = await runtime.shared(_batcher).submit(order)
    if isinstance(answer, GatewayError):
        raise answer
    return answer


def _batcher(db: Database) -> Batcher[SendRequest, Answer]:
    return Batcher(db, accept_requests)
