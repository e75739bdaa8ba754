"""Accepts a broadcast: checks its message and its list, and stores the list in short writes."""

import asyncio
import hashlib
import re
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import islice
from typing import Any

import msgspec
from msgspec.structs import asdict, replace
from sqlalchemy import select, update

from gateway.base import clock
from gateway.base.errors import Detail, Invalid, Unavailable
from gateway.base.ids import new_id
from gateway.broadcasts import queries
from gateway.broadcasts.audience import Audience, Verdict
from gateway.broadcasts.patterns import Pattern, filled, variables_of
from gateway.broadcasts.queue import BROADCASTS
from gateway.broadcasts.schemas import Broadcast, BroadcastSample, NewBroadcast, SkippedRow
from gateway.connectors.meta.templates import ListTemplates
from gateway.connectors.providers import PROVIDERS
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.jobs.batches import write_throttled
from gateway.core.media import store
from gateway.core.runtime import Runtime
from gateway.core.sending.requests import SendRequest, checked_send, stored_answer
from gateway.core.sending.send_times import read_send_at
from gateway.core.sending.validation import NewMessage
from gateway.db.tables.broadcasts import broadcast_recipients, broadcasts
from gateway.db.tables.messages import idempotency_keys
from gateway.db.transaction import Record, Transaction
from gateway.model import addresses
from gateway.model.caller import Caller

BAN_WARNING = (
    "Bulk messages are the usual cause of a ban on a linked number. Write only to people who "
    "expect to hear from you. For large lists, use the Cloud API."
)
_JUDGED_AT_ONCE, _STORED_AT_ONCE = 250, 500
# After this long, a broadcast whose list is only partly stored is taken to be a crash's leftover.
_LONGEST_PREPARATION = clock.HOUR
_LEAST_PATIENCE = clock.HOUR
_SAMPLES, _LONGEST_TYPED, _MOST_VARIABLES = 3, 200, 50
_LINK_WITH_VARIABLE = re.compile(r"https?://\S{0,2000}?\{\{")


async def accept_broadcast(
    runtime: Runtime, caller: Caller, account_id: str, new: NewBroadcast, key: str | None = None
) -> Broadcast:
    """Nothing is sent before the last commit, so a request that is cut off sends nothing."""
    db = runtime.db
    account = await db.read(queries.account_for_change, caller, account_id)
    key = None if new.dry_run else key
    digest = await asyncio.to_thread(_digest, new) if key else b""
    if earlier := await db.read(_earlier, account_id, key, digest):
        return await queries.with_skipped(db, earlier)
    send_at = await db.read(read_send_at, new.send_at)
    async with _pattern_of(runtime, caller, account, new) as pattern:
        audience = Audience(account, new, pattern.content, max(send_at or 0, clock.now()))
        for start in range(0, len(new.recipients), _JUDGED_AT_ONCE):
            await db.read(audience.judge, new.recipients[start : start + _JUDGED_AT_ONCE])
        plan = _Plan(caller, account, new, pattern, audience, send_at)
        if new.dry_run:
            answer = replace(await db.read(plan.view), id=None, preview=plan.samples())
        else:
            await db.write_unflushed(plan.begin)
            for start in range(0, len(new.recipients), _STORED_AT_ONCE):
                await write_throttled(
                    db, Transaction.insert, broadcast_recipients, plan.rows(start)
                )
            answer = await db.write(plan.commit, key, digest)
    return replace(answer, skipped=plan.skipped())


class _Plan:
    def __init__(
        self,
        caller: Caller,
        account: Record,
        new: NewBroadcast,
        pattern: Pattern,
        audience: Audience,
        send_at: int | None,
    ) -> None:
        self._id, self._caller, self._account, self._new = new_id("brd"), caller, account, new
        self._pattern, self._audience, self._send_at = pattern, audience, send_at
        self._verdicts: Sequence[Verdict] = audience.verdicts

    def begin(self, tx: Transaction) -> None:
        find_account(tx, self._caller, self._account.id)
        row = self._row(tx) | {"status": "preparing", "queued": 0, "resumed_after": 0}
        BROADCASTS.add(tx, [row | {"pattern": self._pattern}], _LONGEST_PREPARATION)

    def rows(self, start: int) -> list[dict[str, Any]]:
        rows = []
        for place in range(start, min(start + _STORED_AT_ONCE, len(self._verdicts))):
            verdict, (number, typed) = self._verdicts[place], self._as_given(place)
            values = (
                None if verdict.reason else self._audience.values_of(self._new.recipients[place])
            )
            rows.append(
                {
                    "broadcast_id": self._id,
                    "position": place + 1,
                    "account_id": self._account.id,
                    "row_number": number,
                    "typed": typed,
                    "variables": values or None,
                    "status": "skipped" if verdict.reason else "pending",
                    **verdict._asdict(),
                }
            )
        return rows

    def commit(self, tx: Transaction, key: str | None, digest: bytes) -> Broadcast:
        account_id = find_account(tx, self._caller, self._account.id).id
        if earlier := _earlier(tx, account_id, key, digest):  # A repeat has overtaken this one.
            return earlier
        answer = self.view(tx)
        this = update(broadcasts).filter_by(id=self._id, status="preparing")
        start = {"status": answer.status, "due_at": tx.steady, "moved_at": tx.steady}
        if not tx.execute(this.values(start)).rowcount:
            raise Unavailable("STORAGE_UNAVAILABLE", "Storing the list took too long. Try again.")
        if file := self._pattern.media:
            store.hold(tx, self._id, account_id, file.id)
        if key:
            row = {"account_id": account_id, "key": key, "request_digest": digest}
            tx.insert(idempotency_keys, [row | {"answer": answer, "created_at": tx.steady}])
        tx.wake(BROADCASTS.name, account_id)
        audit(tx, self._caller, "broadcast.created", self._id)
        return answer

    def view(self, tx: Transaction) -> Broadcast:
        skipped = sum(each.reason is not None for each in self._verdicts)
        amounts = {"pending": len(self._verdicts) - skipped, "skipped": skipped}
        view = queries.broadcast_view(tx, self._account, self._row(tx), amounts)
        return replace(view, warnings=self._warnings())

    def skipped(self) -> list[SkippedRow]:
        return [
            SkippedRow(*self._as_given(place), verdict.reason, verdict.detail)
            for place, verdict in enumerate(self._verdicts)
            if verdict.reason
        ]

    def samples(self) -> list[BroadcastSample]:
        pairs = zip(self._new.recipients, self._verdicts, strict=True)
        return [
            BroadcastSample(
                addresses.phone_number_of(verdict.chat_id) or verdict.chat_id or "",
                filled(self._pattern.content, self._audience.values_of(recipient)).body,
            )
            for recipient, verdict in islice((p for p in pairs if not p[1].reason), _SAMPLES)
        ]

    def _as_given(self, place: int) -> tuple[int, str]:
        recipient = self._new.recipients[place]
        return recipient.row or place + 1, (recipient.to or "")[:_LONGEST_TYPED]

    def _row(self, tx: Transaction) -> dict[str, Any]:
        return {
            "id": self._id,
            "account_id": self._account.id,
            "name": self._new.name,
            "status": "scheduled" if (self._send_at or 0) > tx.now else "running",
            "send_at": self._send_at,
            "stop_reason": None,
            "created_at": tx.now,
            "finished_at": None,
        }

    def _warnings(self) -> list[str]:
        provider, outside = PROVIDERS[self._account.provider], self._audience.outside_window
        warnings = [BAN_WARNING] if provider.bans_bulk else []
        if outside and ListTemplates in provider.commands and not self._pattern.content.template:
            warnings.append(
                f"The 24-hour window will be closed for {outside:,} of these people, so Meta will "
                "refuse their messages. Send a template to reach them."
            )
        if self._account.status != "connected":
            warnings.append("The account is not connected. The broadcast waits until it is.")
        return warnings


@asynccontextmanager
async def _pattern_of(
    runtime: Runtime, caller: Caller, account: Record, new: NewBroadcast
) -> AsyncIterator[Pattern]:
    """Checks the message as a send to anyone. A new file is removed unless the block holds it."""
    message, reaches = new.message, PROVIDERS[account.provider].reaches
    server = addresses.PHONE if addresses.PHONE in reaches else min(reaches)
    if message.reply_to or message.type == "reaction":
        advice = "A broadcast goes to many chats, so it cannot refer to a message in one of them."
        raise Invalid.field("message.reply_to" if message.reply_to else "message.type", advice)
    if message.link_preview and _LINK_WITH_VARIABLE.search(message.body or ""):
        advice = "Everyone gets the same preview, so its link cannot hold a variable."
        raise Invalid.field("message.link_preview", advice)
    send = NewMessage(to=addresses.address("15550100000", server), **asdict(message))
    async with AsyncExitStack() as stack:
        try:
            request = SendRequest(caller, account.id, send, "broadcast", None)
            outgoing = await stack.enter_async_context(checked_send(runtime, request))
        except Invalid as error:
            details = (Detail(f"message.{each.field}", each.message) for each in error.details)
            raise Invalid(*details) from None
        if len(variables_of(outgoing.content)) > _MOST_VARIABLES:
            raise Invalid.field("message", f"Use {_MOST_VARIABLES} variables at most.")
        yield Pattern(
            content=outgoing.content,
            media=outgoing.media,
            author=outgoing.author,
            typing_seconds=outgoing.typing_seconds,
            patience=max(outgoing.lifetime or runtime.settings.send_expiry, _LEAST_PATIENCE),
        )


def _digest(new: NewBroadcast) -> bytes:
    """Covers only the fields that are set, so that a new optional field does not change it."""
    message = {name: value for name, value in asdict(new.message).items() if value}
    used = {name: value for name, value in asdict(new).items() if value}
    used["recipients"] = [(each.to, each.variables, each.row) for each in new.recipients]
    return hashlib.sha256(msgspec.json.encode(used | {"message": message}, order="sorted")).digest()


def _earlier(tx: Transaction, account_id: str, key: str | None, digest: bytes) -> Broadcast | None:
    used = key and tx.first(select(idempotency_keys).filter_by(account_id=account_id, key=key))
    return msgspec.convert(stored_answer(used, digest), Broadcast) if used else None
