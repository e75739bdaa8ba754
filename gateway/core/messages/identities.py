"""One id, and so one chat, for each person, whatever ids WhatsApp has used for them."""

from collections.abc import Iterable

from sqlalchemy import delete, select, update

from gateway.core.events.log import NewEvent, emit
from gateway.core.messages import chat_merges, opt_outs
from gateway.core.messages.aliases import current_id, replaced_ids
from gateway.core.messages.rows import IS_LIVE, chat_view
from gateway.core.messages.send_order import merge_queues
from gateway.core.subscribers import subscribers_of
from gateway.db.tables.messages import aliases, chats, held_updates, messages, outbox
from gateway.db.transaction import Transaction
from gateway.model.addresses import BSUID, split
from gateway.model.updates import Party


def identify(
    tx: Transaction, account_id: str, parties: Iterable[Party | None], *, history: bool = False
) -> dict[str, str]:
    """Maps each party's `id` to today's, and joins the chats that an `alias` shows to be one.

    With `history`, a chat's new id is an event only if live messages went out under the old one.
    """
    pairs = {(party.id, party.alias): None for party in parties if party}
    every_id = {each for pair in pairs for each in pair if each}
    known = replaced_ids(tx, account_id, every_id)
    for party_id, alias in pairs:
        is_new_pair = party_id in known and alias not in known
        if is_new_pair and alias and _has_new_owner(tx, account_id, known[party_id], alias):
            _forget(tx, account_id, party_id)
            del known[party_id]
        target = known.get(party_id, party_id)
        if alias and known.get(alias, alias) != target:
            _join(tx, account_id, alias, target, history)
            opt_outs.follow(tx, account_id, alias, target)
            known = {old: target if new == alias else new for old, new in known.items()}
            known[alias] = target
    return {party_id: known.get(party_id, party_id) for party_id, _ in pairs}


def change_id(tx: Transaction, account_id: str, earlier: Iterable[str], person: Party) -> None:
    """Moves the chats that the earlier ids lead to."""
    for old_id in [current_id(tx, account_id, each) for each in earlier]:
        target = current_id(tx, account_id, person.id)
        if target == old_id != person.id and split(person.id)[1] != BSUID:
            _forget(tx, account_id, person.id)  # Back to a number that they had before.
        identify(tx, account_id, [Party(person.id, old_id)])
    if person.alias:
        identify(tx, account_id, [Party(current_id(tx, account_id, person.id), person.alias)])


def _has_new_owner(tx: Transaction, account_id: str, leads_to: str, alias: str) -> bool:
    """Whether a number was reassigned, which shows as a different business-scoped id."""
    if split(alias)[1] != BSUID:
        return False
    theirs = tx.scalars(select(aliases.c.alias).filter_by(account_id=account_id, id=leads_to))
    return any(split(each)[1] == BSUID for each in (leads_to, *theirs))


def _forget(tx: Transaction, account_id: str, alias: str) -> None:
    """Deletes an alias, after moving the messages that are still stored under it."""
    while chat_merges.move_some(tx, f"{account_id} {alias}"):
        pass
    tx.execute(delete(aliases).filter_by(account_id=account_id, alias=alias))


def _join(tx: Transaction, account_id: str, alias: str, target: str, history: bool) -> None:
    tx.execute(update(aliases).filter_by(account_id=account_id, id=alias).values(id=target))
    tx.upsert(aliases, [{"account_id": account_id, "alias": alias, "id": target}])
    old = tx.first(select(chats).filter_by(account_id=account_id, id=alias))
    live = select(messages.c.id).filter_by(account_id=account_id, chat_id=alias).where(IS_LIVE)
    is_quiet = old and history and not tx.first(live.limit(1))
    # A broadcast's message makes no chat.
    has_chat = bool(old or tx.first(live.limit(1)))
    chat_merges.start(tx, account_id, alias, target, has_chat=has_chat)
    if not has_chat:
        return
    for table in (outbox, held_updates):
        waiting = update(table).filter_by(account_id=account_id, chat_id=alias)
        tx.execute(waiting.values(chat_id=target))
    merge_queues(tx, account_id, target)
    if old is None:
        return
    chat = old._asdict() | {"id": target}
    if other := tx.first(select(chats).filter_by(account_id=account_id, id=target)):
        chat |= {name: value for name, value in other._asdict().items() if value is not None}
        is_newer = not other.name or (old.named_at or 0) > (other.named_at or 0)
        named = old if old.name and is_newer else other
        chat |= {"name": named.name, "named_at": named.named_at, "search_name": named.search_name}
        if old.first_unread_id and other.first_unread_id:
            chat["unread_count"] = old.unread_count + other.unread_count
            chat["first_unread_id"] = min(old.first_unread_id, other.first_unread_id)
        for name in ("last_message_at", "last_incoming_at"):
            chat[name] = max(getattr(old, name) or 0, getattr(other, name) or 0) or None
    tx.execute(delete(chats).filter_by(account_id=account_id, id=alias))
    tx.upsert(chats, [chat])
    for subscriber in subscribers_of(tx):
        subscriber.chats_merged(tx, account_id, alias, target)
    shown = chat_view(chat)
    shown.previous_chat_id = alias
    if not is_quiet:
        emit(tx, [NewEvent("chat.updated", account_id, shown, target)])
