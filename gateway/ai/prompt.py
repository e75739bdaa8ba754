"""Builds the prompt for a reply, from the messages of its own chat alone."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby

from sqlalchemy import select

from gateway.ai.audience import is_allowed
from gateway.ai.endpoint import PromptMessage
from gateway.ai.options import Options
from gateway.ai.text.cleanup import HANDOVER_SIGNAL
from gateway.core.messages.queries import load_message
from gateway.core.messages.rows import message_view, place_in_chat
from gateway.db.tables.messages import messages
from gateway.db.transaction import Record, Transaction
from gateway.model.description import describe
from gateway.model.messages import Message
from gateway.model.text.markdown import to_markdown

# A stranger decides how much is written, and the account's owner pays for each token.
_LONGEST_MESSAGE = 4000
_LONGEST_CONVERSATION = 32_000
_MOST_UNANSWERED = 20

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
        .where(
            messages.c.type.not_in(("reaction", "system")),
            messages.c.status.not_in(("failed", "scheduled")),
        )
        .order_by(messages.c.id.desc())
    )
    incoming = messages.c.direction == "incoming"
    asking = incoming & messages.c.id.between(reply.first_message_id, reply.in_reply_to)
    if not (asked := tx.all(newest_first.where(asking).limit(_MOST_UNANSWERED))):
        return []
    # The reply before this one may have gone out after these messages came, without knowing them.
    before = ~incoming | (messages.c.id < reply.first_message_id)
    history, room = [], _LONGEST_CONVERSATION
    earlier = tx.all(newest_first.where(before).limit(options.history_messages))
    for row in (*asked, *sorted(earlier, key=place_in_chat, reverse=True)):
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
    message = message_view(tx, row._asdict())
    # A quote from another chat could tell this customer what someone else wrote.
    quoted = row.reply_to and load_message(tx, row.account_id, row.reply_to)
    if quoted and quoted.chat_id != row.chat_id and not quoted.chat_id.endswith("@broadcast"):
        message.quoted = None
    if not (text := _in_words(message)[:_LONGEST_MESSAGE]):
        return None
    if message.direction == "outgoing":
        return PromptMessage("assistant", to_markdown(text))
    if message.chat_type == "group":
        if not is_allowed(tx, row.account_id, options, row.chat_id, row.from_id):
            return None
        text = f"{message.from_name or message.from_ or 'Someone'}: {text}"
    file = message.media if message.file_may_leave else None
    is_file = file and message.type == "document" and file.mime_type.startswith("image/")
    is_picture = is_file or message.type == "image"
    return PromptMessage("user", text, file.id if file and is_picture else None)


def _in_words(message: Message) -> str:
    """The gateway's notes are in brackets. Its own turns get few, or the model would copy them."""
    parts = []
    for role, label, text in describe(message):
        if message.direction == "outgoing" and role in ("quote", "context", "file"):
            continue
        note = ": ".join(filter(None, (label.lower(), text)))
        if role == "file" and message.transcript is None:
            note += CANNOT_OPEN
        parts.append(f"\n- {text}" if role == "item" else f" [{note}]" if label else f" {text}")
    return "".join(parts).strip()
