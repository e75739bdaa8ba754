"""Gives chats and messages the names that a phone's history tells."""

from sqlalchemy import bindparam, or_, select, text, update

from gateway.base import clock
from gateway.core.messages.aliases import current_id
from gateway.core.messages.chats import BY_IDS, ChatChange, upsert_chats
from gateway.core.messages.rows import FROM_HISTORY
from gateway.db.tables.messages import FROM_GROUP_MEMBER, messages
from gateway.db.transaction import Transaction
from gateway.model.updates import PersonNamed

# Values of `ChatChange.named_at`, which rank the names in history. A name on a message has that
# message's time, and the phone's own name for a chat ranks above them all.
HANDLE, _PROFILE, _SAVED = 0, clock.LATEST - 2, clock.LATEST - 1
# Keeps the write short. Only messages that were stored before the name came need it.
_MOST_MESSAGES = 200
_NAMELESS = (
    select(messages.c.id)
    .filter_by(account_id=bindparam("account_id"), from_id=bindparam("person"), from_name=None)
    .where(or_(*(messages.c.placeholder == kind for kind in FROM_HISTORY)))
    .limit(_MOST_MESSAGES)
)
_IN_PRIVATE = _NAMELESS.filter_by(chat_id=bindparam("person"), direction="incoming")
_IN_GROUPS = _NAMELESS.where(text(FROM_GROUP_MEMBER))


def name_person(tx: Transaction, account_id: str, named: PersonNamed) -> None:
    """Names the person's chat, if there is one, and their messages that have no name."""
    person = current_id(tx, account_id, named.id)
    if tx.among(BY_IDS, [person], account_id=account_id):
        ranked = (named.profile_name, _PROFILE), (named.saved_name, _SAVED)
        changes = [ChatChange(person, name, quiet=True, named_at=rank) for name, rank in ranked]
        upsert_chats(tx, account_id, changes)
    for nameless in (_IN_PRIVATE, _IN_GROUPS) if named.profile_name else ():
        if ids := tx.scalars(nameless, {"account_id": account_id, "person": person}):
            change = update(messages).where(messages.c.id.in_(ids))
            tx.execute(change.values(from_name=named.profile_name))
