"""Gives chats and messages the names that a phone's history tells."""

from sqlalchemy import select, text, update

from gateway.base import clock
from gateway.core.messages.aliases import current_id
from gateway.core.messages.chats import ChatChange, upsert_chats
from gateway.core.messages.rows import FROM_HISTORY
from gateway.db.tables.messages import FROM_GROUP_MEMBER, chats, messages
from gateway.db.transaction import Transaction
from gateway.model.updates import PersonNamed

# Values of `ChatChange.named_at`, which rank the names in history. A name on a message has that
# message's time, and the phone's own name for a chat ranks above them all.
HANDLE, _PROFILE, _SAVED = 0, clock.LATEST - 2, clock.LATEST - 1
# Keeps the write short. Only messages that were stored before the name came need it.
_MOST_MESSAGES = 500


def name_person(tx: Transaction, account_id: str, named: PersonNamed) -> None:
    """Makes no chat."""
    person, ours = current_id(tx, account_id, named.id), {"account_id": account_id}
    if tx.first(select(chats.c.id).filter_by(**ours, id=person)):
        ranked = (named.profile_name, _PROFILE), (named.saved_name, _SAVED)
        changes = [ChatChange(person, name, quiet=True, named_at=rank) for name, rank in ranked]
        upsert_chats(tx, account_id, changes)
    if not named.profile_name:
        return
    nameless = select(messages.c.id).filter_by(**ours, from_id=person, from_name=None)
    nameless = nameless.where(messages.c.placeholder.in_(FROM_HISTORY)).limit(_MOST_MESSAGES)
    in_private = nameless.filter_by(chat_id=person, direction="incoming")
    for these in (in_private, nameless.where(text(FROM_GROUP_MEMBER))):
        if ids := tx.scalars(these):
            change = update(messages).where(messages.c.id.in_(ids))
            tx.execute(change.values(from_name=named.profile_name))
