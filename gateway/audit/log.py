"""Who changed what."""

from collections.abc import Iterable

from gateway.audit.tables import audit_entries
from gateway.auth.caller import Caller
from gateway.db.transaction import Transaction
from gateway.ids import new_id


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
        "fields": sorted(fields),
        "created_at": tx.now,
    }
    tx.insert(audit_entries, [entry])
