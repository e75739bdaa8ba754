"""Checks again the credentials of requests that stay open."""

from collections.abc import Collection

from sqlalchemy import bindparam, or_, select

from gateway.base.errors import GatewayError, Unauthenticated
from gateway.core.access.login import confirm_caller
from gateway.db.tables.access import tokens
from gateway.db.transaction import KEYS, Transaction
from gateway.model.caller import Caller

_VALID_TOKENS = select(tokens.c.id).where(
    tokens.c.id.in_(KEYS),
    or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > bindparam("now")),
)


def ended_callers(tx: Transaction, callers: Collection[Caller]) -> dict[Caller, GatewayError]:
    """The callers whose credentials have ended, and why. Valid tokens take one query in all."""
    ids = {caller.id for caller in callers if not caller.is_admin}
    valid = {token.id for token in tx.among(_VALID_TOKENS, ids, now=tx.now)}
    ended: dict[Caller, GatewayError] = {}
    for caller in callers:
        if caller.id not in valid:
            try:
                confirm_caller(tx, caller)
            except Unauthenticated as error:
                ended[caller] = error
    return ended
