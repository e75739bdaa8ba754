"""Erases what the gateway holds about one person. docs/backup.md lists what it cannot reach.

Searches only read, so they hold up no writer. One that was cut off is finished by asking again.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, Any

from msgspec import Meta, Struct
from sqlalchemy import Table, delete, select, true, tuple_

from gateway.base.errors import Invalid, Unavailable
from gateway.base.inputs import Input
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.jobs import failed_items
from gateway.core.jobs.batches import ROWS_AT_ONCE, write_throttled
from gateway.core.media import copies
from gateway.core.media.cleanup import finish_removals
from gateway.core.media.store import IS_ATTACHED, remove_if_unused
from gateway.core.messages import opt_outs
from gateway.core.messages.aliases import current_ids, earlier_ids
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.recipients import read_chat
from gateway.core.messages.tombstones import remove_messages, removed_with_words_of
from gateway.db.database import Database
from gateway.db.facts import INSTALLATION_ID, read_fact
from gateway.db.personal_data import personal_data_in
from gateway.db.schema import whole_schema
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.tables.broadcasts import broadcast_recipients
from gateway.db.tables.media import attachments, media
from gateway.db.tables.messages import (
    aliases,
    chats,
    messages,
    outbox,
)
from gateway.db.transaction import KEYS, Transaction
from gateway.model.addresses import chat_type_of, spellings
from gateway.model.caller import Caller
from gateway.ops.erasure import event_log, quotes
from gateway.ops.erasure.person import Person
from gateway.ops.stuck_queues import restart_stuck_queues

_WAIT_FOR_SEND_SECONDS = 10

_Erase = Callable[[Transaction, Sequence[Any]], int]


class Erasure(Input):
    contact: Annotated[str, Meta(description="A phone number, or a from_id such as 1234@lid.")]
    account_id: Annotated[str, Meta(description="Default: every account.")] | None = None


class Erased(Struct):
    chats: int = 0
    messages: int = 0
    # Removed, or rewritten without the person.
    events: int = 0


async def erase_contact(db: Database, caller: Caller, asked: Erasure) -> Erased:
    person, erased = await db.read(_identify, caller, asked), Erased()
    stuck: list[str] = []
    person.message_ids.update(await db.read(event_log.messages_by, person))
    for account_id, ids in person.ids.items():
        await db.write(opt_outs.keep_as_hashes, account_id, ids)
        await _stop_sending(db, account_id, ids)
        message_ids = await db.read(_messages_of, account_id, ids)
        person.message_ids.update(message_ids)
        erased.events += await _erase_quotes(db, account_id, person, stuck)
        erased.messages += await _in_batches(
            db, _isolating_failures(_erase_messages, stuck), message_ids
        )
        await _erase_rows(db, account_id, person)
        await _in_batches(db, _remove_files, await db.read(_files_left_by, account_id, ids))
    erased.events += await _in_batches(
        db,
        _isolating_failures(lambda tx, ids: event_log.erase(tx, person, ids), stuck),
        await db.read(event_log.candidates, person),
    )
    if stuck:
        raise Unavailable(
            "STORAGE_UNAVAILABLE",
            f"Messages or events that could not be erased: {len(stuck)}. The rest are gone. "
            "The gateway's log says why. Try again when that is fixed.",
        )
    await _in_batches(db, _remove_files, await db.read(copies.with_deleted_copies, [*person.ids]))
    erased.chats = await db.write(_erase_identity, caller, person, asked.account_id)
    await restart_stuck_queues(db)
    await finish_removals(db)
    return erased


def _identify(tx: Transaction, caller: Caller, asked: Erasure) -> Person:
    given = read_chat(tx, caller, asked.account_id, asked.contact, "contact")
    if chat_type_of(given) == "group":
        raise Invalid.field("contact", "This is a group. Give a person's number or from_id.")
    if asked.account_id is None:
        account_ids = tx.scalars(
            select(accounts.c.id).where(NOT_DELETED, caller.visible(accounts.c.id))
        )
    else:
        account_ids = [find_account(tx, caller, asked.account_id).id]
    person = Person(set(spellings(given) if asked.account_id is None and caller.sees(None) else ()))
    for account_id in account_ids:
        today = set(current_ids(tx, account_id, spellings(given)).values())
        known = today.union(*(earlier_ids(tx, account_id, each) for each in today))
        person.ids[account_id] = {spelling for each in known for spelling in spellings(each)}
    return person


def _isolating_failures(erase: _Erase, stuck: list[str]) -> _Erase:
    """An id that `erase` fails on is added to `stuck`, and the rest go."""

    def run(tx: Transaction, ids: Sequence[str]) -> int:
        counts: list[int] = []
        stuck.extend(
            failed_items.handle_each(
                tx, "erase", ids, lambda some: counts.append(erase(tx, some)), name=str
            )
        )
        return sum(counts)

    return run


async def _in_batches(db: Database, erase: _Erase, keys: Sequence[Any]) -> int:
    starts = range(0, len(keys), ROWS_AT_ONCE)
    return sum([await write_throttled(db, erase, keys[at : at + ROWS_AT_ONCE]) for at in starts])


async def _stop_sending(db: Database, account_id: str, ids: set[str]) -> None:
    """A send that is under way is waited for: its receipts could bring the chat back."""
    theirs = (outbox.c.account_id == account_id) & outbox.c.chat_id.in_(ids)
    deadline = time.monotonic() + _WAIT_FOR_SEND_SECONDS

    def drop_waiting(tx: Transaction) -> bool:
        # First, or a running broadcast could queue another.
        listed = delete(broadcast_recipients).filter_by(account_id=account_id)
        tx.execute(listed.where(broadcast_recipients.c.chat_id.in_(ids)))
        tx.execute(delete(outbox).where(theirs, outbox.c.started_at.is_(None)))
        return tx.first(select(outbox).where(theirs)) is None

    while not await db.write_unflushed(drop_waiting):
        if time.monotonic() > deadline:
            return
        await asyncio.sleep(0.1)


def _messages_of(tx: Transaction, account_id: str, ids: set[str]) -> Sequence[str]:
    """Their chat, both ways, and what they wrote in groups."""
    by_them = (messages.c.direction == "incoming") & messages.c.from_id.in_(ids)
    theirs = select(messages.c.id).where(messages.c.chat_id.in_(ids) | by_them)
    return tx.scalars(theirs.filter_by(account_id=account_id))


def _erase_messages(tx: Transaction, message_ids: Sequence[str]) -> int:
    attached = select(attachments.c.media_id).where(attachments.c.message_id.in_(KEYS))
    media_ids = {row.media_id for row in tx.among(attached, message_ids)}
    tx.change_among(delete(outbox).where(outbox.c.message_id.in_(KEYS)), message_ids)
    remove_messages(tx, message_ids)
    _remove_files(tx, list(media_ids))
    return len(message_ids)


def _files_left_by(tx: Transaction, account_id: str, ids: set[str]) -> list[str]:
    """Those of their messages that retention has removed."""
    unused = select(media.c.id).filter_by(account_id=account_id).where(~IS_ATTACHED)
    return [*removed_with_words_of(tx, account_id, "by", ids, set(tx.scalars(unused)))]


def _remove_files(tx: Transaction, media_ids: Sequence[str]) -> int:
    for media_id in media_ids:
        remove_if_unused(tx, media_id)
    return len(media_ids)


async def _erase_quotes(db: Database, account_id: str, person: Person, stuck: list[str]) -> int:
    """Before their messages go, and the replies last: a second try finds the copies by those."""
    reply_ids = await db.read(quotes.replies_to, account_id, person)
    person.reply_ids.update(reply_ids)
    changed_events = await _in_batches(
        db,
        _isolating_failures(lambda tx, ids: event_log.erase_quotes(tx, person, ids), stuck),
        await db.read(event_log.with_quotes, account_id),
    )
    keys = await db.read(quotes.stored_answers, account_id, person)
    await _in_batches(db, partial(quotes.erase_in_answers, account_id, person), keys)
    await _in_batches(db, _isolating_failures(quotes.erase_in_messages, stuck), reply_ids)
    return changed_events


async def _erase_rows(db: Database, account_id: str, person: Person) -> None:
    """In each table that says which of its columns point to a person."""
    for table in whole_schema().tables.values():
        keys = await db.read(_rows_about, table, account_id, person)
        await _in_batches(db, partial(_delete_rows, table), keys)


def _rows_about(tx: Transaction, table: Table, account_id: str, person: Person) -> list[Any]:
    """Their primary keys."""
    about, key = personal_data_in(table), table.primary_key.columns
    rows = select(*key).where(
        table.c.account_id == account_id if "account_id" in table.c else true()
    )
    found = []
    for names, ids in (
        (about.id_in, person.ids[account_id]),
        (about.message_in, person.message_ids),
    ):
        for name in names:
            found += [tuple(row) for row in tx.among(rows.where(table.c[name].in_(KEYS)), ids)]
    if about.named_in:
        for row in tx.all(
            rows.add_columns(*(table.c[name].label(None) for name in about.named_in))
        ):
            if person.is_named_in(account_id, list(row[len(key) :])):
                found.append(tuple(row[: len(key)]))
    return found


def _delete_rows(table: Table, tx: Transaction, keys: Sequence[Any]) -> int:
    return tx.execute(delete(table).where(tuple_(*table.primary_key.columns).in_(keys))).rowcount


def _erase_identity(tx: Transaction, caller: Caller, person: Person, account_id: str | None) -> int:
    """Last, since a second try needs the aliases. Its flush puts all the batches on disk too."""
    count = 0
    for owner, ids in person.ids.items():
        tx.execute(delete(aliases).filter_by(account_id=owner).where(aliases.c.id.in_(ids)))
        theirs = delete(chats).filter_by(account_id=owner).where(chats.c.id.in_(ids))
        count += tx.execute(theirs).rowcount
        # What was accepted or came meanwhile is new data, and needs a chat.
        newer = select(messages.c.chat_id).filter_by(account_id=owner).distinct()
        kept = tx.scalars(newer.where(messages.c.chat_id.in_(ids)))
        upsert_chats(tx, owner, [ChatChange(each, message_at=tx.now) for each in kept])
    audit(tx, caller, "contact.erased", account_id or str(read_fact(tx, INSTALLATION_ID)))
    return count
