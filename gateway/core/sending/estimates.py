"""When a chat's waiting messages should leave."""

from collections.abc import Sequence

from sqlalchemy import func, select, tuple_

from gateway.base import clock
from gateway.connectors.providers import PROVIDERS
from gateway.core.messages.send_order import ORDINARY, PARKED, REPLY
from gateway.db.tables.messages import messages, outbox
from gateway.db.transaction import Record, Transaction

# Each estimate counts the account's queue.
_MOST_ESTIMATES = 10
_MOST_SCHEDULED = 50


def sends_per_minute(tx: Transaction, account: Record) -> int | None:
    """None: no limit."""
    own: int | None = account.sends_per_minute
    return own or PROVIDERS[account.provider].rate_limit(tx.settings)


def leaving_times(tx: Transaction, account: Record, chat_id: str) -> dict[str, int]:
    """By message id, for the chat's latest queued messages. Later replies can still pass them."""
    if account.status != "connected":
        return {}
    ours = select(outbox).filter_by(account_id=account.id).where(outbox.c.priority < PARKED)
    waiting = ours.filter_by(chat_id=chat_id, started_at=None).order_by(outbox.c.position.desc())
    entries = tx.all(waiting.limit(_MOST_ESTIMATES))
    rate, found = sends_per_minute(tx, account), {}
    last_reply = max((each.position for each in entries if each.priority == REPLY), default=0)
    earliest = tx.steady
    for entry in sorted(entries, key=lambda each: (each.priority > ORDINARY, each.position)):
        is_taken_along = entry.priority == ORDINARY and entry.position < last_reply
        place = (REPLY if is_taken_along else entry.priority, entry.position)
        ahead = ours.where(tuple_(outbox.c.priority, outbox.c.position) < place)
        wait = (
            tx.scalar(ahead.with_only_columns(func.count())) * clock.MINUTE // rate if rate else 0
        )
        leaves_at = max(earliest, tx.steady + wait, entry.due_at or 0)
        found[entry.message_id] = clock.to_wall(leaves_at)
        earliest = leaves_at + (clock.MINUTE // rate if rate else 0)
    return found


def scheduled_in(tx: Transaction, account_id: str, chat_id: str) -> Sequence[Record]:
    """The messages, soonest first."""
    theirs = select(messages).join(outbox, outbox.c.message_id == messages.c.id)
    theirs = theirs.where(outbox.c.account_id == account_id, outbox.c.chat_id == chat_id)
    soonest = theirs.where(outbox.c.send_at.is_not(None)).order_by(outbox.c.send_at)
    return tx.all(soonest.limit(_MOST_SCHEDULED))
