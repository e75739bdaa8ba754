"""Tokens for bots and scripts."""

import hashlib
import secrets
from typing import Annotated

from msgspec import Meta, Struct
from sqlalchemy import bindparam, delete, select, update

from gateway.base import clock, topics
from gateway.base.errors import Invalid, NotFound, Unauthenticated
from gateway.base.ids import new_id
from gateway.base.inputs import Input
from gateway.base.times import moment
from gateway.core.access.account_limits import AccountIds, checked_limit
from gateway.core.access.audit import audit
from gateway.db.pages import Page, PageRequest, paginate, view_of
from gateway.db.tables.access import tokens
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller, Scope

PREFIX = "wag_pk_"
_BY_DIGEST = select(tokens).where(tokens.c.digest == bindparam("digest"))


class NewToken(Input):
    name: Annotated[str, Meta(min_length=1, max_length=120)]
    scopes: Annotated[list[Scope], Meta(min_length=1, max_length=100)]
    account_ids: AccountIds | None = None
    expires_at: clock.Timestamp | None = None


class Token(Struct, kw_only=True, omit_defaults=True):
    id: str
    name: str
    token_prefix: str
    scopes: list[Scope]
    account_ids: list[str] | None
    expires_at: clock.Timestamp | None
    # To the minute.
    last_used_at: clock.Timestamp | None
    created_at: clock.Timestamp
    # On create only.
    token: str | None = None


def create_token(tx: Transaction, caller: Caller, new: NewToken) -> Token:
    caller.require_admin("Creating a token")
    if not new.name.strip():
        raise Invalid.field("name", "Give a name that says who uses this token.")
    expires_at = None if new.expires_at is None else moment(new.expires_at, "expires_at")
    if expires_at is not None and expires_at <= tx.now:
        raise Invalid.field("expires_at", "Give a time in the future, or leave it out.")
    secret = PREFIX + secrets.token_hex(32)
    row = {
        "id": new_id("tok"),
        "name": new.name.strip(),
        "digest": _digest(secret),
        "prefix": secret[:12],
        "scopes": list(dict.fromkeys(new.scopes)),
        "account_ids": checked_limit(tx, new.account_ids),
        "expires_at": expires_at,
        "created_at": tx.now,
    }
    tx.insert(tokens, [row])
    token = _view(find_by_secret(tx, secret))
    token.token = secret
    audit(tx, caller, "token.created", token.id)
    return token


def list_tokens(tx: Transaction, caller: Caller, page: PageRequest) -> Page[Token]:
    caller.require_admin("The list of tokens")
    return paginate(tx, select(tokens), tokens.c.id, "tok", page, _view)


def revoke_token(tx: Transaction, caller: Caller, token_id: str) -> None:
    """Its next request is refused, and the feeds that it follows end."""
    caller.require_admin("Revoking a token")
    if not tx.execute(delete(tokens).filter_by(id=token_id)).rowcount:
        raise NotFound("token")
    audit(tx, caller, "token.revoked", token_id)
    tx.signal(topics.ACCESS)


def find_by_secret(tx: Transaction, secret: str) -> Record:
    """Raises Unauthenticated."""
    token = tx.first(_BY_DIGEST, {"digest": _digest(secret)})
    if token is None:
        raise Unauthenticated("This token is unknown or was revoked. Create a new one.")
    if token.expires_at is not None and token.expires_at <= tx.now:
        raise Unauthenticated(
            f"This token expired at {clock.iso(token.expires_at)}. Create a new one."
        )
    return token


def caller_for_token(tx: Transaction, secret: str) -> Caller:
    """Raises Unauthenticated."""
    token = find_by_secret(tx, secret)
    return Caller(
        token.id,
        token.name,
        is_admin=False,
        scopes=frozenset(token.scopes),
        account_ids=None if token.account_ids is None else frozenset(token.account_ids),
        credential=secret,
    )


def note_use(tx: Transaction, token_id: str) -> None:
    tx.execute(update(tokens).filter_by(id=token_id).values(last_used_at=tx.now))


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def _view(token: Record) -> Token:
    return view_of(Token, token, token_prefix=token.prefix, token=None)
