"""Stores incoming updates. An update, its changes, event and deliveries commit together."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import msgspec

from gateway.base.errors import Unavailable
from gateway.core.accounts.queries import load_account
from gateway.core.accounts.state import change_connection
from gateway.core.jobs import failed_items
from gateway.core.messages import chats, identities, names, opt_outs, unread
from gateway.core.receiving import edits, held_updates, history, messages, notices, receipts
from gateway.db.batcher import Batcher
from gateway.db.database import Database
from gateway.db.transaction import Record, Transaction
from gateway.model import updates as u

_Take = Callable[[Transaction, str, Sequence[Any]], None]
Report = tuple[str, Sequence[u.AnyUpdate]]

# The cost of an update that is stored alone, and the most for one write. One in a batch costs 1.
_COST_ALONE, _COST_OF_A_WRITE = 8, 512


class Intake:
    def __init__(self, db: Database) -> None:
        self._db, self._batcher = db, Batcher(db, _store_reports)
        self._one_large_report = asyncio.Lock()

    async def report(self, account_id: str, updates: Sequence[u.AnyUpdate]) -> None:
        """Returns once the updates are on disk. Safe to repeat. Raises Unavailable."""
        if len(updates) * _COST_ALONE > _COST_OF_A_WRITE:
            for piece in _pieces(updates):
                async with self._one_large_report:
                    await self._store(account_id, piece)
        elif updates:
            await self._store(account_id, updates)

    async def _store(self, account_id: str, updates: Sequence[u.AnyUpdate]) -> None:
        try:
            await self._batcher.submit((account_id, updates))
        except Unavailable:
            raise
        except Exception:
            await self._db.write(_take_each, account_id, updates, take_in)


def _pieces(updates: Sequence[u.AnyUpdate]) -> Iterator[Sequence[u.AnyUpdate]]:
    """Splits a large report into short writes, so that it holds up no other."""
    start, cost, previous = 0, 0, None
    for place, kind in enumerate(map(type, updates)):
        if cost >= _COST_OF_A_WRITE:
            yield updates[start:place]
            start, cost = place, 0
        cost += 1 if kind is previous and kind in (u.MessageSeen, u.Receipt) else _COST_ALONE
        previous = kind
    yield updates[start:]


def _store_reports(tx: Transaction, reports: list[Report]) -> list[None]:
    by_account: defaultdict[str, list[u.AnyUpdate]] = defaultdict(list)
    for account_id, updates in reports:
        by_account[account_id] += updates
    for account_id, updates in by_account.items():
        take_in(tx, account_id, updates)
    return [None] * len(reports)


def take_in(tx: Transaction, account_id: str, updates: Sequence[u.AnyUpdate]) -> None:
    """Updates for an account that was deleted meanwhile are dropped."""
    if account := load_account(tx, account_id):
        _apply(tx, account, held_updates.hold_back(tx, account_id, updates))


def release_held(tx: Transaction, account_id: str) -> int | None:
    """Applies a batch of the held updates that are due. Returns when the next ones are."""
    _take_each(tx, account_id, held_updates.take_due(tx, account_id), _apply_held)
    return dict(held_updates.due(tx)).get(account_id)


def _apply_held(tx: Transaction, account_id: str, payloads: Sequence[Any]) -> None:
    if account := load_account(tx, account_id):
        _apply(tx, account, msgspec.convert(payloads, list[u.AnyUpdate]))


def _take_each(tx: Transaction, account_id: str, items: Sequence[Any], take: _Take) -> None:
    """One that cannot be stored is kept among the unhandled updates. Raises if even that fails."""
    handle = partial(take, tx, account_id)
    for item in failed_items.handle_each(tx, "intake", items, handle, name=lambda _: account_id):
        raw = msgspec.to_builtins(item)
        # As escaped text it is storable, whatever characters it holds.
        if failed_items.try_step(tx, partial(_keep_unstorable, tx, account_id, raw)):
            _keep_unstorable(tx, account_id, json.dumps(raw))


def _keep_unstorable(tx: Transaction, account_id: str, raw: object) -> None:
    notices.keep_unhandled(tx, account_id, [u.Unhandled(kind="unstorable_update", raw=raw)])


def _apply(tx: Transaction, account: Record, updates: Sequence[u.AnyUpdate]) -> None:
    """In order. Consecutive messages, receipts or unhandled updates are stored as a batch."""
    for kind, neighbours in groupby(updates, type):
        run: list[Any] = list(neighbours)
        if kind is u.MessageSeen:
            awaited = messages.store_messages(tx, account, run)
            _apply(tx, account, held_updates.take_for_messages(tx, account.id, awaited))
        elif kind is u.Receipt:
            receipts.take_receipts(tx, account, run)
        elif kind is u.Unhandled:
            notices.keep_unhandled(tx, account.id, run)
        else:
            for update in run:
                _apply_one(tx, account, update)


def _apply_one(tx: Transaction, account: Record, update: Any) -> None:
    match update:
        case u.MessageEdited():
            edits.take_edit(tx, account, update)
        case u.MessageDeleted():
            edits.take_deletion(tx, account, update)
        case u.ReadElsewhere():
            unread.read_elsewhere(tx, account.id, update.wa_message_ids)
        case u.MembershipChanged():
            notices.take_membership(tx, account.id, update)
        case u.ChatChanged() if not update.at or notices.first_time(tx, account.id, update):
            chat_id = identities.identify(tx, account.id, [update.chat])[update.chat.id]
            change = chats.ChatChange(chat_id, update.chat.name, None, update.history, update.at)
            chats.upsert_chats(tx, account.id, [change])
        case u.ChatSynced():
            history.take_chat(tx, account.id, update)
        case u.PersonNamed():
            names.name_person(tx, account.id, update)
        case u.IdentityLearnt():
            person = u.Party(update.id, update.alias)
            identities.identify(tx, account.id, [person], history=update.history)
        case u.IdChanged() if notices.first_time(tx, account.id, "id", update.notice):
            identities.change_id(tx, account.id, update.earlier, update.person)
        case u.HistoryFilled():
            history.take_content(tx, account, update)
        case u.MarketingChosen() if notices.first_time(tx, account.id, update):
            person_id = identities.identify(tx, account.id, [update.person])[update.person.id]
            opt_outs.change(tx, account.id, person_id, update.opted_out, "whatsapp", update.at)
        case u.CallOffered():
            notices.take_call(tx, account.id, update)
        case u.TemplateStatusChanged():
            notices.take_template_status(tx, account.id, update)
        case u.TemplateFilled():
            edits.fill_template(tx, account.id, update)
        case u.AccessChanged():
            notices.take_access_change(tx, account, update)
        case u.ConnectionChanged():
            # What a connector still says after a disconnect does not undo that disconnect.
            if account.wanted or update.revoked:
                change_connection(tx, account.id, update)
