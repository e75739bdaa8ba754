"""An account's work that went wrong. It is shown until it is put right, dismissed or removed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Table, func, select, text, update

from gateway.base.errors import NotFound
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.jobs.batches import ROWS_AT_ONCE, write_throttled
from gateway.db.database import Database
from gateway.db.tables.accounts import unhandled_updates
from gateway.db.tables.ai import ai_replies
from gateway.db.tables.media import FAILED_DOWNLOAD, attachments, media
from gateway.db.tables.messages import FAILED_SEND, messages
from gateway.db.tables.transcription import failed_transcriptions
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller


class Kind(NamedTuple):
    # What one of them is called, and several.
    one: str
    many: str
    table: Table
    is_shown: Any
    cause: ColumnElement[Any]


KINDS = {
    "sends": Kind(
        "send that failed or was interrupted",
        "sends that failed or were interrupted",
        messages,
        text(FAILED_SEND),
        messages.c.error["title"].as_string(),
    ),
    "downloads": Kind(
        "file that could not be downloaded",
        "files that could not be downloaded",
        media,
        # One whose message was deleted is not missed.
        select(attachments).where(attachments.c.media_id == media.c.id).exists()
        & text(FAILED_DOWNLOAD),
        media.c.error["title"].as_string(),
    ),
    "ai-replies": Kind(
        "AI reply that failed",
        "AI replies that failed",
        ai_replies,
        (ai_replies.c.status == "failed") & ai_replies.c.dismissed_at.is_(None),
        ai_replies.c.cause,
    ),
    "transcriptions": Kind(
        "recording that was not transcribed",
        "recordings that were not transcribed",
        failed_transcriptions,
        failed_transcriptions.c.dismissed_at.is_(None),
        failed_transcriptions.c.cause,
    ),
    "updates": Kind(
        "update that was not understood",
        "updates that were not understood",
        unhandled_updates,
        unhandled_updates.c.dismissed_at.is_(None),
        unhandled_updates.c.kind,
    ),
}


class Failures(NamedTuple):
    account_id: str
    kind: str
    amount: int
    newest_id: str
    newest_cause: str | None

    def in_words(self) -> str:
        kind = KINDS[self.kind]
        return f"{self.amount:,} {kind.one if self.amount == 1 else kind.many}"


def find_failures(tx: Transaction) -> Iterator[Failures]:
    for name, kind in KINDS.items():
        owner, ids = kind.table.c.account_id, kind.table.c.id
        counted = select(owner, func.count(), func.max(ids)).where(kind.is_shown).group_by(owner)
        for account_id, amount, newest_id in tx.all(counted):
            cause = tx.scalar(select(kind.cause).where(ids == newest_id))
            yield Failures(account_id, name, amount, newest_id, cause)


async def dismiss_failures(db: Database, caller: Caller, account_id: str, kind: str) -> None:
    await db.read(find_account, caller, account_id)
    if kind not in KINDS:
        raise NotFound("failure")
    while await write_throttled(db, _dismiss_some, account_id, KINDS[kind]) == ROWS_AT_ONCE:
        pass
    await db.write(audit, caller, "account.failures_dismissed", account_id, {"kind": kind})


def _dismiss_some(tx: Transaction, account_id: str, kind: Kind) -> int:
    ids = kind.table.c.id
    shown = select(ids).where(kind.table.c.account_id == account_id, kind.is_shown)
    some = tx.scalars(shown.limit(ROWS_AT_ONCE))
    tx.execute(update(kind.table).where(ids.in_(some)).values(dismissed_at=tx.now))
    return len(some)
