"""Removes rows a few at a time, so that other writers never wait long."""

import asyncio
import time
from collections.abc import Sequence
from typing import ParamSpec, TypeVar

from sqlalchemy import delete, select

from gateway import clock
from gateway.db.database import Database, Work
from gateway.db.transaction import KEYS, Transaction
from gateway.ids import first_id_at
from gateway.messages.tables import messages
from gateway.messages.tombstones import bury

P = ParamSpec("P")
T = TypeVar("T")

ROWS_AT_ONCE = 200
# Meta sends a webhook again for up to seven days.
REPEATS_COME_FOR = 8 * clock.DAY

_MESSAGES = select(*messages.c["account_id", "wa_message_id", "created_at"])


async def gently(db: Database, work: Work[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """One transaction, then a rest as long as it took, so that it slows down under load."""
    began = time.monotonic()
    result = await db.write_unflushed(work, *args, **kwargs)
    await asyncio.sleep(time.monotonic() - began)
    return result


def remove_messages(tx: Transaction, message_ids: Sequence[str]) -> None:
    """Their attachments and their words in the search index go with them; their files do not."""
    these = messages.c.id.in_(KEYS)
    since = max(tx.steady - REPEATS_COME_FOR, 0)
    # A message from a phone's history has an id older than its row.
    is_recent = (messages.c.id > first_id_at("msg", since)) | (
        messages.c.created_at > clock.to_wall(since)
    )
    recent = _MESSAGES.where(these, is_recent)
    rows = tx.among(recent, message_ids)
    bury(tx, [(row.account_id, row.wa_message_id) for row in rows if row.wa_message_id])
    tx.change_among(delete(messages).where(these), message_ids)
