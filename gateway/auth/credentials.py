"""Tells who holds a credential: an admin's JWT, or a token."""

from gateway.auth import tokens
from gateway.auth.caller import Caller
from gateway.auth.login import admin_for_jwt
from gateway.db.transaction import Transaction


def identify_caller(tx: Transaction, credential: str) -> Caller:
    """Never cached, so that a revocation holds at once in every process. Raises Unauthenticated."""
    if credential.startswith(tokens.PREFIX):
        return tokens.caller_for_token(tx, credential)
    return admin_for_jwt(tx, credential)


def confirm_caller(tx: Transaction, caller: Caller) -> None:
    """For a request that stays open. Raises Unauthenticated once its credential has ended."""
    if caller.credential:
        identify_caller(tx, caller.credential)
