"""The one way in: an update, what it changes, its event and its deliveries commit together."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import msgspec
from sqlalchemy import delete, func, select

from gateway.accounts import notices
from gateway.accounts.finders import load_account
from gateway.accounts.state import change_connection
from gateway.accounts.tables import early_updates
from gateway.connectors import updates as u
from gateway.db.batcher import Batcher
from gateway.db.database import Database
from gateway.db.transaction import Record, Transaction
from gateway.messages import changes, chats, history, identities, incoming, receipts
from gateway.messages.tables import outbox

Report = tuple[str, Sequence[u.AnyUpdate]]


class Intake:
    def __init__(self, db: Database) -> None:
        self._batcher = Batcher(db, _store_reports)

    async def report(self, account_id: str, updates: Sequence[u.AnyUpdate]) -> None:
        """Returns once the updates are on disk. Safe to repeat. Raises Unavailable."""
        if updates:
            await self._batcher.submit((account_id, updates))


def _store_reports(tx: Transaction, reports: list[Report]) -> list[None]:
    by_account: defaultdict[str, list[u.AnyUpdate]] = defaultdict(list)
    for account_id, updates in reports:
        by_account[account_id] += updates
    for account_id, updates in by_account.items():
        take_in(tx, account_id, updates)
    return [None] * len(reports)


def take_in(tx: Transaction, account_id: str, updates: Sequence[u.AnyUpdate]) -> None:
    """Updates for an account that was deleted meanwhile are dropped."""
    if not (account := load_account(tx, account_id)):
        return
    if any(map(_may_be_about_a_send, updates)) and _oldest_send_under_way(tx, account_id):
        updates = _hold_back_early(tx, account_id, updates)
    _apply(tx, account, updates)


def release_early_updates(tx: Transaction, account: Record) -> None:
    """Takes in those that no send still under way can be the subject of."""
    ready = early_updates.c.account_id == account.id
    if started := _oldest_send_under_way(tx, account.id):
        ready &= early_updates.c.created_at < started
    if rows := tx.all(select(early_updates).where(ready).order_by(early_updates.c.position)):
        tx.execute(delete(early_updates).where(ready))
        _apply(tx, account, msgspec.convert([row.payload for row in rows], list[u.AnyUpdate]))


def _apply(tx: Transaction, account: Record, updates: Sequence[u.AnyUpdate]) -> None:
    """In order. Neighbours of the kinds that come in numbers are stored at one go."""
    for kind, neighbours in groupby(updates, type):
        run: list[Any] = list(neighbours)
        if kind is u.MessageSeen:
            incoming.store_messages(tx, account, run)
        elif kind is u.Receipt:
            receipts.take_receipts(tx, account, run)
        elif kind is u.Unread:
            notices.keep_unread(tx, account.id, run)
        else:
            for update in run:
                _apply_one(tx, account, update)


def _apply_one(tx: Transaction, account: Record, update: Any) -> None:
    match update:
        case u.MessageEdited():
            changes.take_edit(tx, account, update)
        case u.MessageDeleted():
            changes.take_deletion(tx, account, update)
        case u.MembershipChanged():
            notices.take_membership(tx, account.id, update)
        case u.ChatChanged() if not update.at or notices.first_time(tx, account.id, update):
            chat_id = identities.identify(tx, account.id, [update.chat])[update.chat.id]
            visit = chats.ChatVisit(chat_id, update.chat.name, quiet=update.history)
            chats.visit_chats(tx, account.id, [visit])
        case u.IdentityLearnt():
            identities.identify(tx, account.id, [u.Party(update.id, update.alias)])
        case u.CallOffered():
            notices.take_call(tx, account.id, update)
        case u.TemplateStatusChanged():
            notices.take_template_status(tx, account.id, update)
        case u.AccessChanged():
            notices.take_access_change(tx, account.id, update)
        case u.ConnectionChanged():
            # What a connector still says after a disconnect does not undo that disconnect.
            if account.wanted or update.revoked:
                change_connection(tx, account.id, update)


def _may_be_about_a_send(update: u.AnyUpdate) -> bool:
    if isinstance(update, u.MessageSeen):
        return update.from_me and not update.history
    return isinstance(update, u.Receipt) and update.message_id is None


def _oldest_send_under_way(tx: Transaction, account_id: str) -> int | None:
    under_way = (outbox.c.account_id == account_id) & outbox.c.started_at.is_not(None)
    started: int | None = tx.scalar(select(func.min(outbox.c.started_at)).where(under_way))
    return started


def _hold_back_early(
    tx: Transaction, account_id: str, updates: Sequence[u.AnyUpdate]
) -> list[u.AnyUpdate]:
    """A receipt or an echo can overtake the answer that gives a send its WhatsApp id."""
    about = [
        update.wa_message_id if isinstance(update, u.MessageSeen | u.Receipt) else ""
        for update in updates
    ]
    known = history.known_messages(tx, account_id, about)
    rest, early = [], []
    for wa_message_id, update in zip(about, updates, strict=True):
        if _may_be_about_a_send(update) and wa_message_id not in known:
            early.append({"account_id": account_id, "payload": update, "created_at": tx.steady})
        else:
            rest.append(update)
    tx.insert(early_updates, early)
    return rest
