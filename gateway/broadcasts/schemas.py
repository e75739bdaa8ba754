"""Broadcasts as the API takes and shows them."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from gateway.base import clock
from gateway.base.inputs import Input
from gateway.core.sending.validation import Sendable

MOST_RECIPIENTS = 50_000

BroadcastStatus = Literal["scheduled", "running", "stopped", "cancelled", "completed"]
SkipReason = Literal["invalid_number", "duplicate", "missing_variable", "opted_out", "stranger"]


class BroadcastMessage(Sendable, kw_only=True):
    pass


# With `gc=False`, the garbage collector does not walk a whole list of them.
class Recipient(Input, kw_only=True, gc=False):
    # A list may have a row without a number. That row is skipped.
    to: str | None
    variables: dict[str, str] | None = None
    row: Annotated[int, Meta(ge=1, le=10_000_000)] | None = None


class NewBroadcast(Input, kw_only=True):
    name: Annotated[str, Meta(min_length=1, max_length=120)]
    message: BroadcastMessage
    recipients: Annotated[list[Recipient], Meta(min_length=1, max_length=MOST_RECIPIENTS)]
    send_at: clock.Timestamp | None = None
    include_strangers: bool = False
    dry_run: bool = False


class SkippedRow(Struct, omit_defaults=True):
    row: int
    to: str
    reason: SkipReason
    detail: str | None = None


class BroadcastCounts(Struct):
    scheduled: int = 0
    queued: int = 0
    sent: int = 0
    delivered: int = 0
    read: int = 0
    failed: int = 0
    unknown: int = 0
    cancelled: int = 0


class BroadcastSample(Struct):
    to: str
    body: str | None


class Broadcast(Struct, kw_only=True, omit_defaults=True):
    # Null for a dry run.
    id: str | None
    account_id: str
    name: str
    status: BroadcastStatus
    stop_reason: str | None
    total: int
    counts: BroadcastCounts
    skipped_count: int
    estimated_seconds: int | None
    send_at: clock.Timestamp | None
    created_at: clock.Timestamp
    finished_at: clock.Timestamp | None
    skipped: list[SkippedRow] | None = None
    warnings: list[str] | None = None
    preview: list[BroadcastSample] | None = None
