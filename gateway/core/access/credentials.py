"""Tells who holds a credential: an admin's JWT, or a token."""

from gateway.core.access import tokens
from gateway.core.access.login import admin_for_jwt
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller


def identify_caller(tx: Transaction, credential: str) -> Caller:
    """Never cached, so that a revocation holds at once in every process. Raises Unauthenticated."""
    if credential.startswith(tokens.PREFIX):
        return tokens.caller_for_token(tx, credential)
    return admin_for_jwt(tx, credential)


def confirm_caller(tx: Transaction, caller: Caller) -> None:
    """For a request that stays open. Raises Unauthenticated once its credential has ended."""
    if caller.credential:
        identify_caller(tx, caller.credential)
