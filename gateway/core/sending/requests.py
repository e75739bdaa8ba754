"""Accepts send requests: checks each, and queues it at most once for its idempotency key.

Requests that come together share one transaction.
"""

import hashlib
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

import msgspec
from msgspec.structs import asdict
from sqlalchemy import bindparam, select

from gateway.base import clock
from gateway.base.errors import Conflict, GatewayError, Invalid, NotFound
from gateway.connectors.base import Provider
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import find_account, load_account
from gateway.core.media.base64_text import Spool
from gateway.core.media.fitting import message_type
from gateway.core.media.store import find_stored
from gateway.core.media.uploads import media_for
from gateway.core.messages.aliases import current_id, current_ids
from gateway.core.messages.recipients import Recipients
from gateway.core.runtime import Runtime
from gateway.core.sending.forwarding import with_forwarded_content
from gateway.core.sending.link_previews import preview_for
from gateway.core.sending.queue import Outgoing, enqueue_all
from gateway.core.sending.send_times import read_send_at
from gateway.core.sending.validation import (
    NewMessage,
    check_link_preview,
    content_to_send,
    link_target,
)
from gateway.db.batcher import Batcher
from gateway.db.database import Database
from gateway.db.tables.messages import idempotency_keys
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model import addresses
from gateway.model.caller import SYSTEM, Caller
from gateway.model.content import Content, LinkPreview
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
    # `new` with the blank fields that the caller sent, which stored digests include.
    as_written: NewMessage | None = None

    # The preview of the text's link and its picture, once they are fetched.
    link: tuple[LinkPreview, bytes | None] | None = None

    def digest(self) -> bytes:
        """Covers only the fields that are set, so that a new optional field does not change it."""
        used = {name: value for name, value in asdict(self.as_written or self.new).items() if value}
        return hashlib.sha256(msgspec.json.encode(used, order="sorted")).digest()


async def accept_message(
    runtime: Runtime,
    caller: Caller,
    account_id: str,
    new: NewMessage,
    origin: Origin = "api",
    idempotency_key: str | None = None,
    spool: Spool | None = None,
    as_written: NewMessage | None = None,
) -> Message:
    """A file is fetched first, so that a queued send depends on nothing outside."""
    request = SendRequest(caller, account_id, new, origin, idempotency_key, as_written=as_written)
    if not (new.media or new.forward or new.link_preview):
        return await _submit(runtime, request)
    checked = await runtime.db.read(_check_before_fetching, request)
    if isinstance(checked, Message):
        return checked
    async with _fetching(runtime, *checked, spool) as request:
        return await _submit(runtime, request)


@asynccontextmanager
async def checked_send(runtime: Runtime, request: SendRequest) -> AsyncIterator[Outgoing]:
    """Checks and fetches as for a send, and queues nothing. A new file lasts only if it is held."""

    def check(tx: Transaction, fetched: SendRequest) -> Outgoing:
        return _outgoing_for(tx, find_account(tx, fetched.caller, fetched.account_id), fetched)

    checked = await runtime.db.read(_check_before_fetching, request._replace(idempotency_key=None))
    assert not isinstance(checked, Message)
    async with _fetching(runtime, *checked) as fetched:
        yield await runtime.db.read(check, fetched)


@asynccontextmanager
async def _fetching(
    runtime: Runtime,
    provider: Provider,
    request: SendRequest,
    content: Content,
    spool: Spool | None = None,
) -> AsyncIterator[SendRequest]:
    caller, account_id, new = request.caller, request.account_id, request.new
    if new.link_preview and content.type == "text" and provider.link_previews == "gateway":
        request = request._replace(link=await preview_for(runtime, account_id, content.body or ""))
    if new.media is None:
        yield request
        return
    async with media_for(runtime, caller, account_id, provider, content, new.media, spool) as file:
        yield request._replace(media=file)


def accept_requests(tx: Transaction, requests: list[SendRequest]) -> list[Answer]:
    by_account: defaultdict[str, dict[int, SendRequest]] = defaultdict(dict)
    for index, request in enumerate(requests):
        by_account[request.account_id][index] = request
    answers: dict[int, Answer] = {}
    for account_id, theirs in by_account.items():
        if account := load_account(tx, account_id):
            seen = {
                index: request
                for index, request in theirs.items()
                if request.caller.sees(account_id)
            }
            answers |= _accept(tx, account, seen)
    return [answers.get(index) or NotFound("account") for index in range(len(requests))]


def _outgoing_for(
    tx: Transaction, account: Record, request: SendRequest, chat_id: str | None = None
) -> Outgoing:
    """`chat_id` is today's id for `to`, if known. Only reads. Raises Invalid or Unsupported."""
    provider, new, recipients = PROVIDERS[account.provider], request.new, Recipients(tx, account)
    chat_id = chat_id or current_id(tx, account.id, recipients.chat(new.to, "to"))
    if addresses.split(chat_id)[1] not in provider.reaches:
        raise Invalid.field("to", f"A {provider.name} account cannot write to this kind of id.")
    if new.type in provider.not_in_groups and addresses.chat_type_of(chat_id) == "group":
        advice = f"A {provider.name} account cannot send {new.type} messages to a group. Use text."
        raise Invalid.field("type", advice)
    content = content_to_send(provider, new, recipients)
    check_link_preview(provider, new)
    content.forwarded, content.link_preview = bool(new.forward), new.link_preview
    content.link, content.link_thumbnail = request.link or (None, None)
    target = link_target(tx, request.caller, account.id, chat_id, content, new.reply_to)
    if request.media:
        # Once it is queued, the quota leaves it alone.
        find_stored(tx, account.id, request.media.id)
        content.type = message_type(content.type, request.media.mime_type)
    lifetime = new.expires_in_seconds and new.expires_in_seconds * clock.SECOND
    reply_to = target.id if target else None
    author = None if request.caller is SYSTEM else request.caller.name
    return Outgoing(
        chat_id,
        content,
        request.origin,
        reply_to,
        lifetime,
        request.media,
        author,
        read_send_at(tx, new.send_at, lifetime),
        new.typing_seconds,
        new.promotional,
    )


def _accept(
    tx: Transaction, account: Record, requests: dict[int, SendRequest]
) -> dict[int, Answer]:
    keys = {request.idempotency_key for request in requests.values()} - {None}
    used = {row.key: row for row in tx.among(_BY_KEYS, keys, account_id=account.id)}
    chat_ids = _chat_ids(tx, account, {request.new.to for request in requests.values()})
    answers: dict[int, Answer] = {}
    fresh: dict[int, Outgoing] = {}
    index_of_key: dict[str, int] = {}
    # Requests whose key is first used in this very batch.
    repeats: dict[int, SendRequest] = {}
    for index, request in requests.items():
        key = request.idempotency_key
        try:
            if key in used:
                answers[index] = _repeat(request, used[key])
            elif key in index_of_key:
                repeats[index] = request
            else:
                fresh[index] = _outgoing_for(tx, account, request, chat_ids.get(request.new.to))
                index_of_key |= {key: index} if key else {}
        except GatewayError as error:
            answers[index] = error
    if fresh:
        answers |= zip(fresh, enqueue_all(tx, account, list(fresh.values())), strict=True)
    stamp = {"account_id": account.id, "created_at": tx.steady}
    rows = [
        stamp | {"key": key, "request_digest": requests[index].digest(), "answer": answers[index]}
        for key, index in index_of_key.items()
    ]
    tx.insert(idempotency_keys, rows)
    return answers | _accept(tx, account, repeats) if repeats else answers


def _chat_ids(tx: Transaction, account: Record, typed: set[str]) -> dict[str, str]:
    """Leaves out what is no recipient; that request is refused later."""
    parsed, recipients = {}, Recipients(tx, account)
    for each in typed:
        with suppress(Invalid):
            parsed[each] = recipients.chat(each, "to")
    today = current_ids(tx, account.id, parsed.values())
    return {each: today[chat_id] for each, chat_id in parsed.items()}


def _repeat(request: SendRequest, earlier: Record) -> Message:
    return msgspec.convert(stored_answer(earlier, request.digest()), Message)


def stored_answer(earlier: Record, digest: bytes) -> object:
    """`earlier` is a row of `idempotency_keys`. Raises Conflict."""
    if earlier.request_digest != digest:
        raise Conflict(
            "IDEMPOTENCY_KEY_REUSED",
            "This Idempotency-Key was used with another body. Use a new key for each message.",
        )
    return earlier.answer


def _check_before_fetching(
    tx: Transaction, request: SendRequest
) -> Message | tuple[Provider, SendRequest, Content]:
    """Gives a repeated request its stored answer, and a forward its content."""
    account = find_account(tx, request.caller, request.account_id)
    keys = [request.idempotency_key] if request.idempotency_key else []
    used = tx.among(_BY_KEYS, keys, account_id=account.id)
    if used:
        return _repeat(request, used[0])
    if request.new.forward:
        filled = with_forwarded_content(tx, request.caller, account.id, request.new)
        request = request._replace(new=filled, as_written=request.as_written or request.new)
    return PROVIDERS[account.provider], request, _outgoing_for(tx, account, request).content


async def _submit(runtime: Runtime, request: SendRequest) -> Message:
    answer = await runtime.shared(_batcher).submit(request)
    if isinstance(answer, GatewayError):
        raise answer
    return answer


def _batcher(db: Database) -> Batcher[SendRequest, Answer]:
    return Batcher(db, accept_requests)
