"""Builds the prompt for a reply, from the messages of its own chat alone."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby

from sqlalchemy import select

from gateway.ai.audience import is_allowed
from gateway.ai.endpoint import PromptMessage
from gateway.ai.options import Options
from gateway.ai.text.cleanup import HANDOVER_SIGNAL
from gateway.core.messages.queries import load_message
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.addresses import chat_type_of, phone_number_of
from gateway.model.content import MEDIA_TYPES
from gateway.model.text.markdown import to_markdown

# A stranger decides how much is written, and the account's owner pays for each token.
_LONGEST_MESSAGE = 4000
_LONGEST_CONVERSATION = 32_000
_MOST_UNANSWERED = 20
_LONGEST_QUOTE = 200

CANNOT_OPEN = ", which you cannot open"
_HANDOVER = (
    "If the customer asks for a person, or needs something that only a person can do, "
    f"say that a colleague will take over and end your reply with {HANDOVER_SIGNAL}."
)
# Several chat templates refuse a conversation that the assistant begins.
_OPENING = PromptMessage("user", "[The conversation so far follows.]")


def conversation(tx: Transaction, reply: Record, options: Options) -> list[PromptMessage]:
    """Earlier messages, then those to answer. Empty when all of those were deleted."""
    newest_first = (
        select(messages)
        .filter_by(account_id=reply.account_id, chat_id=reply.chat_id, deleted_at=None)
        .where(messages.c.type.not_in(("reaction", "system")), messages.c.status != "failed")
        .order_by(messages.c.id.desc())
    )
    incoming = messages.c.direction == "incoming"
    asking = incoming & messages.c.id.between(reply.first_message_id, reply.in_reply_to)
    if not (asked := tx.all(newest_first.where(asking).limit(_MOST_UNANSWERED))):
        return []
    # The reply before this one may have gone out after these messages came, without knowing them.
    before = ~incoming | (messages.c.id < reply.first_message_id)
    history, room = [], _LONGEST_CONVERSATION
    for row in (*asked, *tx.all(newest_first.where(before).limit(options.history_messages))):
        if message := _prompt_message(tx, row, options):
            if (room := room - len(message.content)) < 0:
                break
            history.append(message)
    return history[::-1] if history and history[0].role == "user" else []


def prompt_of(options: Options, history: Iterable[PromptMessage]) -> list[PromptMessage]:
    """Roles alternate and the user begins, which every chat template accepts."""
    joined = [_joined(list(run)) for _, run in groupby(history, lambda message: message.role)]
    if joined[0].role == "assistant":
        joined.insert(0, _OPENING)
    rules = (options.system_prompt.strip(), _HANDOVER if options.handover_by_model else "")
    system = "\n\n".join(filter(None, rules))
    return [PromptMessage("system", system), *joined] if system else joined


def newer_half(history: Sequence[PromptMessage]) -> Sequence[PromptMessage]:
    """By length. The last message always stays."""
    lengths = list(accumulate(len(message.content) for message in reversed(history)))
    return history[-max(sum(length <= lengths[-1] / 2 for length in lengths), 1) :]


def _joined(run: Sequence[PromptMessage]) -> PromptMessage:
    pictures = tuple(url for message in run for url in message.pictures)
    return PromptMessage(run[0].role, "\n".join(each.content for each in run), pictures=pictures)


def _prompt_message(tx: Transaction, row: Record, options: Options) -> PromptMessage | None:
    text = " ".join(filter(None, (_description(row), row.body)))[:_LONGEST_MESSAGE]
    if not text:
        return None
    if row.direction == "outgoing":
        return PromptMessage("assistant", to_markdown(text))
    if row.reply_to:
        quoted = load_message(tx, row.account_id, row.reply_to)
        if quoted and quoted.body and quoted.chat_id == row.chat_id:
            text = f'[In reply to: "{quoted.body[:_LONGEST_QUOTE]}"] {text}'
    if chat_type_of(row.chat_id) == "group":
        if not is_allowed(tx, row.account_id, options, row.chat_id, row.from_id):
            return None
        text = f"{row.from_name or phone_number_of(row.from_id) or 'Someone'}: {text}"
    return PromptMessage("user", text, _picture_in(row))


def _picture_in(row: Record) -> str | None:
    """Also one that was sent as a file, but none that is meant to be seen once."""
    extras = row.extras or {}
    if not (file := extras.get("media")) or extras.get("view_once"):
        return None
    is_file = row.type == "document" and file["mime_type"].startswith("image/")
    return file["id"] if row.type == "image" or is_file else None


def _description(row: Record) -> str | None:
    extras = row.extras or {}
    if row.type in MEDIA_TYPES:
        kind = "voice note" if extras.get("voice") else row.type
        if (transcript := extras.get("transcript")) is not None:
            return f"[{kind}, transcribed] {transcript}" if transcript else f"[{kind}, no speech]"
        return f"[{kind}{CANNOT_OPEN}]" if row.direction == "incoming" else None
    if place := extras.get("location"):
        parts = (place.get(name) for name in ("name", "address", "latitude", "longitude"))
        return f"[location: {', '.join(str(part) for part in parts if part is not None)}]"
    if cards := extras.get("contacts"):
        return f"[contact card: {', '.join(card['name'] for card in cards)}]"
    return None if row.body or row.direction == "outgoing" else f"[{row.type}]"
