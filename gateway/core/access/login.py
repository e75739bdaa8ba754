"""Authentication: admins' logins and their JWTs, and who holds a JWT or a token."""

import hmac
import math
import secrets

import jwt
from msgspec import Struct
from sqlalchemy import delete, select

from gateway.base import clock
from gateway.base.errors import Invalid, RateLimited, Unauthenticated
from gateway.base.ids import new_id
from gateway.base.keys import Keys
from gateway.core.access import tokens
from gateway.core.access.admins import admin_by_email, local_admin, normal_email, set_password
from gateway.core.access.passwords import password_matches
from gateway.db.database import Database
from gateway.db.tables.access import admins, login_attempts, logouts
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import AGENT_SCOPES, Caller

LIFETIME = clock.DAY
_WINDOW = 5 * clock.MINUTE
# Counted by address, so that a stranger cannot lock an admin out.
_FAILURES_FOR_AN_EMAIL, _FAILURES_FOR_AN_ADDRESS = 5, 50


class Session(Struct):
    access_token: str
    expires_at: clock.Timestamp


async def log_in(db: Database, email: str, password: str, address: str) -> Session:
    """Raises Unauthenticated, or RateLimited after too many failures from `address`."""
    # People type passwords into the email field, so it is not stored as it is.
    digest = hmac.digest(db.keys.derive("logins"), normal_email(email).encode(), "sha256").hex()
    await db.write_unflushed(_count_attempt, address, digest)
    admin = await db.read(admin_by_email, email)
    if not await password_matches(admin.password_hash if admin else None, password) or not admin:
        raise Unauthenticated("The email or password is wrong.")
    await db.write_unflushed(_forget_attempts, address, digest)
    return issue_session(db.keys, admin)


async def change_own_password(
    db: Database, caller: Caller, current: str, new: str, address: str
) -> Session:
    """Guesses at the current password are throttled as logins are."""
    if not caller.is_agent:
        caller.require_admin("Changing a password")
    try:
        await log_in(db, caller.name, current, address)
    except Unauthenticated:
        raise Invalid.field("current_password", "This is not your password.") from None
    return issue_session(db.keys, await set_password(db, caller, caller.name, new, "new_password"))


def issue_session(keys: Keys, admin: Record) -> Session:
    expires = (clock.now() + LIFETIME) // clock.SECOND
    claims = {"sub": admin.id, "ver": admin.password_version, "exp": expires}
    return Session(
        jwt.encode(claims, keys.derive("jwt"), "HS256"), clock.iso(expires * clock.SECOND)
    )


async def local_admin_jwt(db: Database) -> str:
    return issue_session(db.keys, await db.read(local_admin)).access_token


def identify_caller(tx: Transaction, credential: str) -> Caller:
    """Never cached, so that a revocation holds at once in every process. Raises Unauthenticated."""
    if credential.startswith(tokens.PREFIX):
        return tokens.caller_for_token(tx, credential)
    return admin_for_jwt(tx, credential)


def confirm_caller(tx: Transaction, caller: Caller) -> None:
    """For a request that stays open. Raises Unauthenticated once its credential has ended,
    or gives other rights.
    """
    if caller.credential and identify_caller(tx, caller.credential) != caller:
        raise Unauthenticated("This login's role or accounts have changed.")


def admin_for_jwt(tx: Transaction, token: str) -> Caller:
    """Raises Unauthenticated."""
    try:
        claims = jwt.decode(
            token, tx.keys.derive("jwt"), ["HS256"], {"require": ["sub", "ver", "exp"]}
        )
    except jwt.ExpiredSignatureError:
        raise Unauthenticated("This login has expired. Log in again.") from None
    except jwt.InvalidTokenError:
        raise Unauthenticated(
            "This token is not valid here. Log in, or create a new one."
        ) from None
    admin = tx.first(select(admins).where(admins.c.id == claims["sub"]))
    if not admin or admin.password_version != claims["ver"]:
        raise Unauthenticated("This login ended when its admin or password changed. Log in again.")
    if admin.role == "admin":
        return Caller(admin.id, admin.email, is_admin=True, credential=token)
    return Caller(
        admin.id,
        admin.email,
        is_admin=False,
        scopes=AGENT_SCOPES,
        account_ids=None if admin.account_ids is None else frozenset(admin.account_ids),
        credential=token,
        is_agent=True,
    )


def new_login_id() -> str:
    return secrets.token_hex(16)


def log_out(tx: Transaction, login_id: str) -> None:
    # A JWT expires by the wall clock, so both clocks must agree that it has.
    earlier, later = sorted((tx.now, tx.steady))
    tx.execute(delete(logouts).where(logouts.c.created_at < earlier - LIFETIME))
    tx.upsert(logouts, [{"login_id": login_id, "created_at": later}])


def has_logged_out(tx: Transaction, login_id: str) -> bool:
    return tx.first(select(logouts).filter_by(login_id=login_id)) is not None


def _count_attempt(tx: Transaction, address: str, digest: str) -> None:
    """Before the password is checked, so that guesses sent at once count too."""
    tx.execute(delete(login_attempts).where(login_attempts.c.created_at <= tx.steady - _WINDOW))
    from_address = tx.all(select(login_attempts).where(login_attempts.c.address == address))
    for_email = [attempt for attempt in from_address if attempt.email_digest == digest]
    for attempts, most in (
        (for_email, _FAILURES_FOR_AN_EMAIL),
        (from_address, _FAILURES_FOR_AN_ADDRESS),
    ):
        if len(attempts) >= most:
            free_at = min(attempt.created_at for attempt in attempts) + _WINDOW
            seconds = math.ceil((free_at - tx.steady) / clock.SECOND)
            raise RateLimited(f"Too many failed logins. Try again in {seconds} s.", seconds)
    attempt = {"id": new_id("log"), "address": address, "email_digest": digest}
    tx.insert(login_attempts, [attempt | {"created_at": tx.steady}])


def _forget_attempts(tx: Transaction, address: str, digest: str) -> None:
    same = (login_attempts.c.address == address) & (login_attempts.c.email_digest == digest)
    tx.execute(delete(login_attempts).where(same))
