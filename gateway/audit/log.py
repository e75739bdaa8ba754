"""Who changed what."""

from collections.abc import Iterable

from sqlalchemy import select

from gateway.accounts.tables import accounts
from gateway.audit.tables import audit_entries
from gateway.auth.caller import Caller
from gateway.auth.tables import admins, tokens
from gateway.db.transaction import Transaction
from gateway.ids import new_id
from gateway.webhooks.tables import webhooks

_NAMES_BY_ID_PREFIX = {
    "acc": accounts.c.name,
    "adm": admins.c.email,
    "tok": tokens.c.name,
    "wh": webhooks.c.name,
}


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


def _name_of(tx: Transaction, target_id: str) -> str | None:
    """What has just been deleted is called as in its entry before."""
    column = _NAMES_BY_ID_PREFIX.get(target_id.partition("_")[0])
    if column is None:
        return None
    earlier = select(audit_entries.c.target_name).filter_by(target_id=target_id)
    name: str | None = tx.scalar(select(column).filter_by(id=target_id)) or tx.scalar(
        earlier.order_by(audit_entries.c.id.desc()).limit(1)
    )
    return name
