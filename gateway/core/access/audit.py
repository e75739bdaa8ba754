"""The audit log: records who changed what, and lists it for admins."""

from collections.abc import Iterable
from functools import partial

from msgspec import Struct
from sqlalchemy import select

from gateway.base import clock
from gateway.base.ids import new_id
from gateway.core.subscribers import subscribers_of
from gateway.db.pages import Page, PageRequest, paginate, view_of
from gateway.db.tables.access import admins, audit_entries, tokens
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

_NAMES_BY_ID_PREFIX = {"acc": accounts.c.name, "adm": admins.c.email, "tok": tokens.c.name}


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


def audit(
    tx: Transaction, caller: Caller, action: str, target_id: str, fields: Iterable[str] = ()
) -> None:
    """`action` reads like `webhook.updated`. `fields` are names alone: values may be secrets."""
    entry = {
        "id": new_id("aud"),
        "actor_id": caller.id,
        "actor_name": caller.name,
        "action": action,
        "target_id": target_id,
        "target_name": _name_of(tx, target_id),
        "fields": sorted(fields),
        "created_at": tx.now,
    }
    tx.insert(audit_entries, [entry])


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
    return paginate(tx, query, audit_entries.c.id, "aud", page, partial(view_of, AuditEntry))


def _name_of(tx: Transaction, target_id: str) -> str | None:
    """A deleted target keeps the name from its previous audit entry."""
    column = _NAMES_BY_ID_PREFIX.get(target_id.partition("_")[0])
    if column is None:
        names = [each.name_of(tx, target_id) for each in subscribers_of(tx)]
    else:
        names = [tx.scalar(select(column).filter_by(id=target_id))]
    earlier = select(audit_entries.c.target_name).filter_by(target_id=target_id)
    name: str | None = next(filter(None, names), None) or tx.scalar(
        earlier.order_by(audit_entries.c.id.desc()).limit(1)
    )
    return name
