"""The people who log in: admins, who run the gateway, and agents, who answer chats."""

import secrets
from collections.abc import Collection
from functools import partial

from msgspec import UNSET, Struct, UnsetType
from sqlalchemy import delete, select, update

from gateway.base import clock, setting_values, topics
from gateway.base.errors import Conflict, Invalid, NotFound, StartupError
from gateway.base.ids import new_id
from gateway.base.inputs import Input, given
from gateway.base.program import COMMAND
from gateway.core.access.account_limits import AccountIds, checked_limit
from gateway.core.access.audit import audit
from gateway.core.access.passwords import hash_password
from gateway.db.database import Database
from gateway.db.pages import Page, PageRequest, paginate, view_of
from gateway.db.tables.access import IS_ADMIN, admins
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import SYSTEM, Caller, Role

_OLDEST_ADMIN = select(admins).where(IS_ADMIN).order_by(admins.c.id).limit(1)


class Admin(Struct):
    id: str
    email: str
    role: Role
    # Null: every account.
    account_ids: list[str] | None
    created_at: clock.Timestamp


class AdminChanges(Input):
    role: Role | UnsetType = UNSET
    account_ids: AccountIds | UnsetType | None = UNSET


def normal_email(email: str) -> str:
    return email.strip().lower()


def make_password() -> str:
    return secrets.token_hex(12)


def list_admins(tx: Transaction) -> list[Admin]:
    """Oldest first."""
    return [view_of(Admin, row) for row in tx.all(select(admins).order_by(admins.c.id))]


def page_of_admins(tx: Transaction, page: PageRequest) -> Page[Admin]:
    return paginate(tx, select(admins), admins.c.id, "adm", page, partial(view_of, Admin))


def get_admin(tx: Transaction, admin_id: str) -> Admin:
    if admin := tx.first(select(admins).filter_by(id=admin_id)):
        return view_of(Admin, admin)
    raise NotFound("admin")


def admin_by_email(tx: Transaction, email: str) -> Record | None:
    return tx.first(select(admins).where(admins.c.email == normal_email(email)))


def find_by_email(tx: Transaction, email: str) -> Record:
    if admin := admin_by_email(tx, email):
        return admin
    raise Invalid.field("email", f"No admin has this email. `{COMMAND} admin list` shows them.")


def local_admin(tx: Transaction) -> Record:
    """The one that GATEWAY_ADMIN_EMAIL names, or else the oldest; never an agent.

    Raises StartupError.
    """
    named = _OLDEST_ADMIN.filter_by(email=normal_email(tx.settings.admin_email))
    if admin := tx.first(named) or tx.first(_OLDEST_ADMIN):
        return admin
    raise StartupError(f"There is no admin yet. Start `{COMMAND} serve` once.")


async def add_admin(
    db: Database,
    caller: Caller,
    email: str,
    password: str,
    role: Role = "admin",
    account_ids: list[str] | None = None,
) -> Admin:
    try:
        email = setting_values.email(email)
    except ValueError as error:
        raise Invalid.field("email", str(error)) from None
    password_hash = await hash_password(password)

    def store(tx: Transaction) -> Admin:
        if existing := admin_by_email(tx, email):
            raise Conflict("ADMIN_EXISTS", f"{email} is an {existing.role} already.")
        access = {"role": role, "account_ids": _limit(tx, role, account_ids)}
        row = {"id": new_id("adm"), "email": email, "password_hash": password_hash}
        tx.insert(admins, [row | access | {"password_version": 1, "created_at": tx.now}])
        audit(tx, caller, "admin.created", row["id"])
        return get_admin(tx, row["id"])

    return await db.write(store)


async def set_password(
    db: Database, caller: Caller, email: str, password: str, field: str = "password"
) -> Record:
    """Ends every JWT that this admin holds. Returns the admin as changed."""
    password_hash = await hash_password(password, field)

    def store(tx: Transaction) -> Record:
        admin = find_by_email(tx, email)
        changes = {"password_hash": password_hash, "password_version": admin.password_version + 1}
        tx.execute(update(admins).where(admins.c.id == admin.id).values(changes))
        audit(tx, caller, "admin.password_changed", admin.id)
        tx.signal(topics.ACCESS)
        return tx.all(select(admins).filter_by(id=admin.id))[0]

    return await db.write(store)


def change_admin(tx: Transaction, caller: Caller, admin_id: str, changes: AdminChanges) -> Admin:
    """The change applies from that person's next request."""
    before, fields = get_admin(tx, admin_id), given(changes)
    role = fields.get("role", before.role)
    account_ids = fields.get("account_ids", before.account_ids if role == "agent" else None)
    limit = _limit(tx, role, account_ids, before.account_ids or ())
    tx.execute(update(admins).filter_by(id=admin_id).values(role=role, account_ids=limit))
    _keep_an_admin(tx, "made an agent")
    audit(tx, caller, "admin.updated", admin_id, fields)
    tx.signal(topics.ACCESS)
    return get_admin(tx, admin_id)


def remove_admin(tx: Transaction, caller: Caller, admin_id: str) -> None:
    if not tx.execute(delete(admins).where(admins.c.id == admin_id)).rowcount:
        raise NotFound("admin")
    _keep_an_admin(tx, "removed")
    audit(tx, caller, "admin.deleted", admin_id)
    tx.signal(topics.ACCESS)


async def ensure_first_admin(db: Database) -> str | None:
    """Returns the password when it was made just now, to be shown once."""
    if await db.read(list_admins):
        return None
    password = db.settings.admin_password or make_password()
    try:
        await add_admin(db, SYSTEM, db.settings.admin_email, password)
    except Conflict:
        return None  # Another `serve` was first.
    return None if db.settings.admin_password else password


def _keep_an_admin(tx: Transaction, done: str) -> None:
    if not tx.first(_OLDEST_ADMIN):
        raise Conflict("LAST_ADMIN", f"The last admin cannot be {done}. Add another first.")


def _limit(
    tx: Transaction, role: Role, account_ids: list[str] | None, listed_before: Collection[str] = ()
) -> list[str] | None:
    if role == "admin" and account_ids is not None:
        advice = "An admin sees every account. Choose the role agent, or leave the accounts out."
        raise Invalid.field("account_ids", advice)
    return checked_limit(tx, account_ids, listed_before)
