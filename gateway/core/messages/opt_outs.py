"""Who has opted out of promotions. A person is found by a keyed hash, which outlasts an erasure."""

import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Literal

from sqlalchemy import bindparam, delete, select, update

from gateway.base.ids import new_id
from gateway.base.keys import sign
from gateway.core.events.log import NewEvent, emit
from gateway.core.messages.aliases import current_ids
from gateway.core.messages.rows import chat_view
from gateway.core.messages.search_words import folded
from gateway.db.tables.messages import aliases, chats, opt_outs
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.addresses import LID, chat_type_of, phone_number_of, spellings
from gateway.model.messages import MessageRow

Source = Literal["keyword", "whatsapp", "manual"]

# With room for a keyword's punctuation.
_LONGEST_KEYWORD_MESSAGE = 200
_OURS = select(opt_outs).where(opt_outs.c.account_id == bindparam("account_id"))
_ANY = _OURS.limit(1)
_BY_DIGESTS = _OURS.where(opt_outs.c.digest.in_(KEYS))
# An erased person's row does not say which kind of id it is for.
_ANY_HIDDEN = _ANY.where(
    opt_outs.c.opted_out, opt_outs.c.contact_id.is_(None) | opt_outs.c.contact_id.like(f"%@{LID}")
)
_WITH_HIDDEN_ID = select(aliases.c.id).where(
    aliases.c.account_id == bindparam("account_id"),
    aliases.c.id.in_(KEYS),
    aliases.c.alias.like(f"%@{LID}"),
)


def among(tx: Transaction, account_id: str, any_ids: Collection[str]) -> set[str]:
    """Those of these people who have opted out, under any id or spelling."""
    if not any_ids or not tx.first(_ANY, {"account_id": account_id}):
        return set()
    today = current_ids(tx, account_id, [each for one in any_ids for each in spellings(one)])
    digests = _digests(tx, today.values())
    rows = tx.among(_BY_DIGESTS, set(digests.values()), account_id=account_id)
    out = {row.digest for row in rows if row.opted_out}
    return {one for one in any_ids if any(digests[today[each]] in out for each in spellings(one))}


def in_doubt(tx: Transaction, account_id: str, person_ids: Collection[str]) -> set[str]:
    """The numbers whose hidden id is not known, if someone has opted out under such an id alone."""
    numbers = set(filter(phone_number_of, person_ids))
    numbers -= {row.id for row in tx.among(_WITH_HIDDEN_ID, numbers, account_id=account_id)}
    return numbers if numbers and tx.first(_ANY_HIDDEN, {"account_id": account_id}) else set()


def load(tx: Transaction, account_id: str, person_id: str) -> Record | None:
    rows = tx.among(_BY_DIGESTS, _digests(tx, [person_id]).values(), account_id=account_id)
    return rows[0] if rows else None


def change(
    tx: Transaction,
    account_id: str,
    person_id: str,
    opted_out: bool,
    source: Source,
    chosen_at: int | None = None,
) -> None:
    """`person_id` is today's. A choice of the person's own does not undo a later one."""
    old = load(tx, account_id, person_id)
    latest = old.chosen_at if old else None
    if chosen_at is not None:
        if chosen_at < min(latest or 0, tx.now):
            return
        latest = chosen_at
    row = {"id": new_id("opt"), "opted_out": opted_out, "source": source, "created_at": tx.now}
    if old and old.opted_out == opted_out:
        row = old._asdict()
    key = {"account_id": account_id, "digest": _digests(tx, [person_id])[person_id]}
    tx.upsert(opt_outs, [row | key | {"contact_id": person_id, "chosen_at": latest}])
    _show_in_chats(tx, account_id, person_id, opted_out)


def follow(tx: Transaction, account_id: str, old_id: str, new_id: str) -> None:
    """The two ids are one person's. If both have a row, the later change counts."""
    digests = _digests(tx, [old_id, new_id])
    if rows := tx.among(_BY_DIGESTS, set(digests.values()), account_id=account_id):
        latest = max(rows, key=lambda row: row.id)
        tx.execute(delete(opt_outs).filter_by(account_id=account_id, digest=digests[old_id]))
        tx.upsert(opt_outs, [latest._asdict() | {"digest": digests[new_id], "contact_id": new_id}])
        _show_in_chats(tx, account_id, new_id, latest.opted_out)


def keep_as_hashes(tx: Transaction, account_id: str, ids: Collection[str]) -> None:
    """Before an erasure, which forgets that these ids are one person's."""
    digests = set(_digests(tx, ids).values())
    rows = tx.among(_BY_DIGESTS, digests, account_id=account_id)
    if out := next((row for row in rows if row.opted_out), None):
        nameless = out._asdict() | {"contact_id": None}
        tx.upsert(opt_outs, [nameless | {"digest": each} for each in digests])


def keyword_in(account: Record, row: MessageRow) -> Literal["out", "in"] | None:
    """Which of the account's keywords a whole incoming message is, if any."""
    if not (account.opt_out_keywords or account.opt_in_keywords):
        return None
    if (
        row["direction"] != "incoming"
        or row["type"] not in ("text", "interactive")
        or chat_type_of(row["chat_id"]) == "group"
        or len(row["body"] or "") > _LONGEST_KEYWORD_MESSAGE
    ):
        return None
    word = bare(row["body"] or "")
    if word in _bare_all(*account.opt_out_keywords or ()):
        return "out"
    return "in" if word in _bare_all(*account.opt_in_keywords or ()) else None


def bare(text: str) -> str:
    """Its letters and digits, without case and accents. Vowel signs count as letters."""
    kept = (each for each in folded(text) if unicodedata.category(each)[0] in "LMN")
    return "".join(kept).replace("\ufe0f", "")  # The mark that follows many emoji.


@lru_cache(maxsize=256)
def _bare_all(*keywords: str) -> frozenset[str]:
    return frozenset(map(bare, keywords))


def _digests(tx: Transaction, ids: Iterable[str]) -> dict[str, bytes]:
    """Both spellings of a number have the same."""
    key = tx.keys.derive("opt-outs")
    return {each: sign(key, min(spellings(each)).encode())[:16] for each in ids}


def _show_in_chats(tx: Transaction, account_id: str, person_id: str, opted_out: bool) -> None:
    theirs = update(chats).filter_by(account_id=account_id)
    theirs = theirs.where(chats.c.id.in_(spellings(person_id)))
    # Null stands for no, as in a chat that never had an opt-out.
    differing = theirs.where(chats.c.opted_out.is_distinct_from(opted_out or None))
    for chat in tx.all(differing.values(opted_out=opted_out or None).returning(chats)):
        emit(tx, [NewEvent("chat.updated", account_id, chat_view(chat._asdict()), chat.id)])
