"""Takes in the updates that are not about a message."""

import hashlib
from collections import Counter

import msgspec
from sqlalchemy import delete, select, update

from gateway.base import clock, topics
from gateway.base.ids import new_id
from gateway.core.accounts.state import change_connection
from gateway.core.events.log import NewEvent, emit
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.identities import identify
from gateway.core.stats import counters
from gateway.db.tables.accounts import accounts, seen_updates, unhandled_updates
from gateway.db.transaction import Record, Transaction
from gateway.model import updates as u
from gateway.model.addresses import phone_number_of
from gateway.model.event_data import CallData, MembershipData, Person, TemplateData

_UNHANDLED_KEPT = 1000


def first_time(tx: Transaction, account_id: str, *identity: object) -> bool:
    """Whether no update with this `identity` was seen before. Records that it has been now."""
    row = {"account_id": account_id, "digest": digest_of(identity)}
    if tx.first(select(seen_updates).filter_by(**row)):
        return False
    tx.insert(seen_updates, [row | {"created_at": tx.steady}])
    return True


def forget(tx: Transaction, account_id: str, *identity: object) -> bool:
    """Undoes `first_time`, and says whether there was anything to undo."""
    row = {"account_id": account_id, "digest": digest_of(identity)}
    return bool(tx.execute(delete(seen_updates).filter_by(**row)).rowcount)


def digest_of(identity: object) -> bytes:
    return hashlib.sha256(msgspec.json.encode(identity, order="sorted")).digest()[:16]


def take_membership(tx: Transaction, account_id: str, change: u.MembershipChanged) -> None:
    ids = identify(tx, account_id, [*change.participants, change.actor])
    participants = [ids[party.id] for party in change.participants]
    # A repeat may name a person by another id, or come after their number was learnt.
    spellings = {tuple(participants), tuple(party.id for party in change.participants)}
    news = [
        first_time(tx, account_id, change.chat.id, change.action, spelling, change.at)
        for spelling in spellings
    ]
    if not all(news):
        return
    upsert_chats(tx, account_id, [ChatChange(change.chat.id, change.chat.name)])
    data = MembershipData(
        chat_id=change.chat.id,
        participants=[_person(participant) for participant in participants],
        actor=_person(ids[change.actor.id]) if change.actor else None,
        at=clock.iso(change.at),
    )
    emit(tx, [NewEvent(f"group.participant_{change.action}", account_id, data, change.chat.id)])


def take_call(tx: Transaction, account_id: str, call: u.CallOffered) -> None:
    if not first_time(tx, account_id, "call", call.call_id):
        return
    caller = identify(tx, account_id, [call.caller])[call.caller.id]
    data = CallData(
        call_id=call.call_id,
        chat_id=call.group_id or caller,
        from_=phone_number_of(caller),
        from_id=caller,
        video=call.video,
        at=clock.iso(call.at),
    )
    emit(tx, [NewEvent("call.received", account_id, data, data.chat_id)])


def take_template_status(tx: Transaction, account_id: str, change: u.TemplateStatusChanged) -> None:
    if first_time(tx, account_id, change):
        data = TemplateData(
            template_id=change.template_id,
            template_name=change.name,
            template_language=change.language,
            status=change.status,
            reason=change.reason,
        )
        emit(tx, [NewEvent("template.status_updated", account_id, data)])


def take_access_change(tx: Transaction, account: Record, change: u.AccessChanged) -> None:
    account_id = account.id
    other_number = change.phone_number not in (None, account.phone_number)
    other_app = change.app_id and account.app_id not in (None, change.app_id)
    if other_number or other_app or not first_time(tx, account_id, change):
        return
    if not change.granted:
        removed = u.ConnectionChanged(
            status="disconnected",
            reason=change.reason,
            message=change.message,
            halted=True,
            revoked=True,
        )
        change_connection(tx, account_id, removed)
        return
    # Its connector finds out whether the credentials still hold. An admin's disconnect stands.
    stopped = accounts.c.status.in_(("disconnected", "error")) & (accounts.c.reason != "requested")
    restart = {"wanted": True, "revision": accounts.c.revision + 1}
    tx.execute(update(accounts).where(accounts.c.id == account_id, stopped).values(restart))
    tx.signal(topics.ACCOUNTS)


def keep_unhandled(tx: Transaction, account_id: str, items: list[u.Unhandled]) -> None:
    items = [item for item in items if item.raw is None or first_time(tx, account_id, item)]
    rows = [
        {"id": new_id("unr"), "account_id": account_id, "kind": item.kind[:100], "raw": item.raw}
        for item in items
    ]
    tx.insert(unhandled_updates, [row | {"created_at": tx.now} for row in rows])
    counters.count(
        tx,
        Counter(counters.CounterKey(counters.UNHANDLED, account_id, row["kind"]) for row in rows),
    )
    ours = unhandled_updates.c.account_id == account_id
    key = unhandled_updates.c.id
    newest_first = select(key).where(ours).order_by(key.desc())
    too_old = newest_first.offset(_UNHANDLED_KEPT).limit(1).scalar_subquery()
    tx.execute(delete(unhandled_updates).where(ours, key <= too_old))


def _person(person_id: str) -> Person:
    return Person(person_id, phone_number_of(person_id))
