"""An account's work that went wrong. It is shown until it is put right, dismissed or removed."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Table, exists, select, text, update

from gateway.base.errors import NotFound
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.alerts.problems import KINDS, Kind, Mail, Problem
from gateway.core.jobs.batches import ROWS_AT_ONCE, write_throttled
from gateway.db.database import Database
from gateway.db.tables.accounts import unhandled_updates
from gateway.db.tables.ai import ai_replies
from gateway.db.tables.media import FAILED_DOWNLOAD, attachments, media
from gateway.db.tables.messages import FAILED_SEND, messages
from gateway.db.tables.transcription import failed_transcriptions
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.ops.problems.items import summarise

_FIX = "The dashboard lists each one. Check them there, then press Dismiss."


def _kind(name: str, table: Table, cause: Any, *shown: Any, mail: Mail = "later") -> Kind:
    items = select(table.c.id, table.c.account_id, cause.label("cause")).where(*shown)
    return Kind(name, "Accounts", "warning", mail, items.filter_by(dismissed_at=None))


# A file whose message was deleted is not missed.
_IS_MISSED = exists().where(attachments.c.media_id == media.c.id) & text(FAILED_DOWNLOAD)
_HAS_FAILED = ai_replies.c.status == "failed"
_SENDS = _kind("failed_sends", messages, messages.c.error["title"].as_string(), text(FAILED_SEND))
_DOWNLOADS = _kind("failed_downloads", media, media.c.error["title"].as_string(), _IS_MISSED)
_REPLIES = _kind("failed_ai_replies", ai_replies, ai_replies.c.cause, _HAS_FAILED, mail="at once")
_RECORDINGS = _kind(
    "failed_transcriptions", failed_transcriptions, failed_transcriptions.c.cause, mail="at once"
)
_UPDATES = _kind("unhandled_updates", unhandled_updates, unhandled_updates.c.kind)
# What one of its items is called, and several.
_WORDS = {
    _SENDS: ("send that failed or was interrupted", "sends that failed or were interrupted"),
    _DOWNLOADS: ("file that could not be downloaded", "files that could not be downloaded"),
    _REPLIES: ("AI reply that failed", "AI replies that failed"),
    _RECORDINGS: ("recording that was not transcribed", "recordings that were not transcribed"),
    _UPDATES: ("update that was not understood", "updates that were not understood"),
}


def failures(tx: Transaction) -> Iterator[Problem]:
    for kind, (one, many) in _WORDS.items():
        for found in summarise(tx, kind, one, many, _FIX):
            yield found._replace(dismiss=f"/accounts/{found.about}/dismiss?kind={kind.name}")


async def dismiss_failures(db: Database, caller: Caller, account_id: str, kind: str) -> None:
    await db.read(find_account, caller, account_id)
    if KINDS.get(kind) not in _WORDS:
        raise NotFound("failure")
    while await write_throttled(db, _dismiss_some, account_id, KINDS[kind].items) == ROWS_AT_ONCE:
        pass
    await db.write(audit, caller, "account.failures_dismissed", account_id, {"kind": kind})


def _dismiss_some(tx: Transaction, account_id: str, items: Any) -> int:
    ids = items.selected_columns.id
    some = tx.scalars(items.filter_by(account_id=account_id).limit(ROWS_AT_ONCE))
    tx.execute(update(ids.table).where(ids.in_(some)).values(dismissed_at=tx.now))
    return len(some)
