"""Decides which incoming messages the AI answers, and which ask for a person."""

import re
import unicodedata
from functools import lru_cache

from sqlalchemy import select

from gateway.ai.options import Options
from gateway.connectors.providers import PROVIDERS
from gateway.core.messages import opt_outs
from gateway.db.tables.messages import aliases, messages
from gateway.db.transaction import Record, Transaction
from gateway.model import addresses
from gateway.model.messages import MessageRow
from gateway.model.updates import MessageSeen

# Stickers, votes and the like ask nothing.
ANSWERED_TYPES = frozenset(
    {"text", "interactive", "image", "audio", "video", "document", "location", "contacts", "order"}
)
# A letter of a script that puts spaces between words: not Thai to Myanmar, Khmer, CJK or Hangul.
_SPACED_LETTER = r"[^\W\u0e00-\u109f\u1780-\u17ff\u2e80-\ud7ff]"
# A request for a person is short. This bounds the work that a stranger's essay causes.
_SEARCHED_CHARACTERS = 4096


def is_for_the_ai(
    tx: Transaction, account: Record, options: Options, seen: MessageSeen, row: MessageRow
) -> bool:
    user, server = addresses.split(row["chat_id"])
    if (
        row["type"] not in ANSWERED_TYPES
        or (row["type"] == "text" and not (row["body"] or "").strip())
        # Status posts, channels and broadcast lists.
        or not (addresses.is_valid(user, server) and server in PROVIDERS[account.provider].reaches)
        or opt_outs.keyword_in(account, row)
        or options.too_old_at(seen.sent_at) <= tx.now
        or not options.is_active_at(tx.now)
    ):
        return False
    if server == addresses.GROUP:
        is_addressed = options.groups and _addresses_account(tx, account, seen, row)
    else:
        is_addressed = options.private_chats
    return is_addressed and is_allowed(tx, account.id, options, row["chat_id"], row["from_id"])


def is_allowed(tx: Transaction, account_id: str, options: Options, *ids: str) -> bool:
    """`ids` are a chat's and a sender's. An entry may hold any id that they have had."""
    if not options.allow and not options.block:
        return True
    earlier = select(aliases.c.alias).filter_by(account_id=account_id).where(aliases.c.id.in_(ids))
    known_as = {each for one in (*ids, *tx.scalars(earlier)) for each in addresses.spellings(one)}
    is_listed = not options.allow or not known_as.isdisjoint(options.allow)
    return is_listed and known_as.isdisjoint(options.block)


def asks_for_a_person(options: Options, text: str | None) -> bool:
    """Keywords match as whole words, whatever their case and accents."""
    if not (text and options.handover_keywords):
        return False
    pattern = _keyword_pattern(tuple(options.handover_keywords))
    return pattern.search(_fold(text[:_SEARCHED_CHARACTERS])) is not None


def _addresses_account(
    tx: Transaction, account: Record, seen: MessageSeen, row: MessageRow
) -> bool:
    number = account.phone_number
    if seen.mentions_me or (number and re.search(rf"@\+?{number}(?![0-9])", row["body"] or "")):
        return True
    quoted = select(messages.c.direction).filter_by(account_id=account.id, id=row["reply_to"])
    return bool(row["reply_to"]) and tx.scalar(quoted) == "outgoing"


@lru_cache(maxsize=64)
def _keyword_pattern(keywords: tuple[str, ...]) -> re.Pattern[str]:
    choices = []
    for word in filter(None, map(_fold, keywords)):
        before = f"(?<!{_SPACED_LETTER})" if re.match(_SPACED_LETTER, word[0]) else ""
        after = f"(?!{_SPACED_LETTER})" if re.match(_SPACED_LETTER, word[-1]) else ""
        choices.append(before + re.escape(word) + after)
    return re.compile("|".join(choices) or "(?!)")


def _fold(text: str) -> str:
    plain = re.sub("[\u0300-\u036f\u064b-\u0655]", "", unicodedata.normalize("NFKD", text))
    # WhatsApp's italics are written _like this_.
    return " ".join(unicodedata.normalize("NFC", plain).casefold().replace("_", " ").split())
