"""The send queue in SQL: in order for each chat, and never sent twice on a guess."""

from sqlalchemy import delete, func, select, update

from gateway import clock, topics
from gateway.ai.settling import settle_replies
from gateway.connectors.commands import MessageRef, Send, Sent
from gateway.connectors.failures import ConnectorError
from gateway.connectors.updates import Party
from gateway.db.transaction import Record, Transaction
from gateway.events.log import emit
from gateway.ids import new_id
from gateway.messages.chats import ChatVisit, visit_chats
from gateway.messages.content import Content, Failure
from gateway.messages.history import load_message
from gateway.messages.identities import identify
from gateway.messages.model import Message, Origin, Status, content_of, message_view, new_row
from gateway.messages.receipts import advance, save_progress
from gateway.messages.tables import messages, outbox

_LONGEST_WAIT = clock.MINUTE
_EXPIRED_AT_ONCE = 50
_CUT_OFF = Failure(
    code="interrupted",
    title="The gateway stopped while this message was being sent.",
    details="It may have arrived, so it is not sent again.",
)


def enqueue(
    tx: Transaction,
    account: Record,
    chat_id: str,
    content: Content,
    origin: Origin,
    reply_to: str | None = None,
    lifetime: int | None = None,
) -> Message:
    """`lifetime` is how many milliseconds it may wait; by default GATEWAY_SEND_EXPIRY."""
    row = new_row(
        account, new_id("msg"), chat_id, content, tx.now, origin=origin, reply_to=reply_to
    )
    tx.insert(messages, [row])
    entry = {"message_id": row["id"], "account_id": account.id, "chat_id": chat_id, "tries": 0}
    tx.insert(outbox, [entry | {"expires_at": tx.now + (lifetime or tx.settings.send_expiry)}])
    _make_first_due(tx, account.id, chat_id)
    visit_chats(tx, account.id, [ChatVisit(chat_id, message_at=tx.now)])
    tx.signal(topics.outbox(account.id))
    return message_view(row)


def start_sends(tx: Transaction, account_id: str, most: int) -> list[Send]:
    """Marks due messages as under way. Only after this commits may they be sent."""
    due = (outbox.c.account_id == account_id) & (outbox.c.due_at <= tx.now)
    sends = []
    for entry in tx.all(select(outbox).where(due).order_by(outbox.c.due_at).limit(most)):
        message = load_message(tx, account_id, entry.message_id)
        if message is None or message.status != "queued":
            _remove(tx, entry)
            continue
        _change(tx, entry, due_at=None, started_at=tx.now)
        sends.append(_send_command(tx, message))
    return sends


def settle(tx: Transaction, message_id: str, outcome: Sent | ConnectorError) -> None:
    if not (entry := tx.first(select(outbox).where(outbox.c.message_id == message_id))):
        return
    if isinstance(outcome, Sent):
        if outcome.chat:
            known_as = Party(outcome.chat.id, alias=entry.chat_id)
            identify(tx, entry.account_id, [outcome.chat, known_as])
            entry = tx.all(select(outbox).where(outbox.c.message_id == message_id))[0]
        _finish(tx, entry, "sent", wa_message_id=outcome.wa_message_id)
    elif outcome.outcome == "later":
        wait = min(clock.SECOND << min(entry.tries, 10), _LONGEST_WAIT)
        if outcome.wait_seconds is not None:
            wait = round(outcome.wait_seconds * clock.SECOND)
        again = {"due_at": tx.now + wait, "started_at": None, "tries": entry.tries + 1}
        _change(tx, entry, last_error=str(outcome), **again)
    else:
        _finish(tx, entry, "failed" if outcome.outcome == "refused" else "unknown", outcome.failure)


def withdraw(tx: Transaction, message_ids: list[str], failure: Failure) -> None:
    """Fails those that still wait. One that is under way cannot be called back."""
    waiting = select(outbox).filter_by(started_at=None).where(outbox.c.message_id.in_(message_ids))
    for entry in tx.all(waiting):
        _finish(tx, entry, "failed", failure)


def give_up_cut_off(tx: Transaction, account_id: str) -> None:
    """For a sender that starts: whatever is under way was begun by one that died."""
    under_way = (outbox.c.account_id == account_id) & outbox.c.started_at.is_not(None)
    for entry in tx.all(select(outbox).where(under_way)):
        _finish(tx, entry, "unknown", _CUT_OFF)


def fail_expired(tx: Transaction, account_id: str) -> bool:
    """Returns whether that was all of them."""
    waiting = select(outbox).filter_by(account_id=account_id, started_at=None)
    expired = tx.all(waiting.where(outbox.c.expires_at <= tx.now).limit(_EXPIRED_AT_ONCE))
    for entry in expired:
        cause = entry.last_error or "The account was offline, or its queue too long."
        failure = Failure(code="expired", title="It could not be sent in time.", details=cause)
        _finish(tx, entry, "failed", failure)
    return len(expired) < _EXPIRED_AT_ONCE


def next_due(tx: Transaction, account_id: str) -> int | None:
    due = (outbox.c.account_id == account_id) & outbox.c.due_at.is_not(None)
    moment: int | None = tx.scalar(select(func.min(outbox.c.due_at)).where(due))
    return moment


def next_expiry(tx: Transaction, account_id: str) -> int | None:
    waiting = select(outbox.c.expires_at).filter_by(account_id=account_id, started_at=None)
    moment: int | None = tx.scalar(waiting.order_by(outbox.c.expires_at).limit(1))
    return moment


def message_ref(message: Record) -> MessageRef:
    sender_id = message.from_id if message.direction == "incoming" else None
    return MessageRef(wa_message_id=message.wa_message_id, sender_id=sender_id, body=message.body)


def _send_command(tx: Transaction, message: Record) -> Send:
    content = content_of(message._asdict())
    target = message.reply_to and load_message(tx, message.account_id, message.reply_to)
    reference = message_ref(target) if target and target.wa_message_id else None
    if content.reaction and reference:
        content.reaction.wa_message_id = reference.wa_message_id
    return Send(message_id=message.id, chat_id=message.chat_id, content=content, target=reference)


def _finish(
    tx: Transaction,
    entry: Record,
    status: Status,
    failure: Failure | None = None,
    wa_message_id: str | None = None,
) -> None:
    if message := load_message(tx, entry.account_id, entry.message_id):
        row = message._asdict()
        if wa_message_id and not load_message(tx, entry.account_id, wa_message_id):
            row["wa_message_id"] = wa_message_id
        events = advance(row, status, tx.now, failure)
        save_progress(tx, [row])
        emit(tx, events)
        settle_replies(tx, [row])
    _remove(tx, entry)


def _change(tx: Transaction, entry: Record, **values: object) -> None:
    tx.execute(update(outbox).where(outbox.c.position == entry.position).values(values))


def _remove(tx: Transaction, entry: Record) -> None:
    tx.execute(delete(outbox).where(outbox.c.position == entry.position))
    _make_first_due(tx, entry.account_id, entry.chat_id)


def _make_first_due(tx: Transaction, account_id: str, chat_id: str) -> None:
    in_chat = select(outbox).filter_by(account_id=account_id, chat_id=chat_id)
    first = tx.first(in_chat.order_by(outbox.c.position).limit(1))
    if first and first.due_at is None and first.started_at is None:
        _change(tx, first, due_at=tx.now)
