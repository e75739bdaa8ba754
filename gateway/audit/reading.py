"""Reads the audit log."""

from msgspec import Struct
from sqlalchemy import select

from gateway import clock
from gateway.audit.tables import audit_entries
from gateway.auth.caller import Caller
from gateway.db.pages import Page, PageRequest, paginate
from gateway.db.transaction import Record, Transaction


class AuditFilter(Struct, kw_only=True):
    actor_id: str | None = None
    target_id: str | None = None
    # A name such as `webhook.updated`, or a family: `webhook.*` or `webhook`.
    action: str | None = None


class AuditEntry(Struct, kw_only=True):
    id: str
    # An admin's or a token's id; `system` for a command run on the data folder.
    actor_id: str
    actor_name: str
    action: str
    target_id: str
    target_name: str | None
    # The names of the fields that were set.
    fields: list[str]
    created_at: clock.Timestamp


def list_audit_entries(
    tx: Transaction, caller: Caller, where: AuditFilter, page: PageRequest
) -> Page[AuditEntry]:
    caller.require_admin("The audit log")
    query = select(audit_entries)
    if where.actor_id:
        query = query.filter_by(actor_id=where.actor_id)
    if where.target_id:
        query = query.filter_by(target_id=where.target_id)
    if action := (where.action or "").strip().lower().rstrip(".*"):
        in_family = audit_entries.c.action.startswith(f"{action}.", autoescape=True)
        query = query.where((audit_entries.c.action == action) | in_family)
    return paginate(tx, query, audit_entries.c.id, "aud", page, _view)


def _view(entry: Record) -> AuditEntry:
    return AuditEntry(**entry._asdict() | {"created_at": clock.iso(entry.created_at)})
