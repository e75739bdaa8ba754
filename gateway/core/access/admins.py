"""The people who run the gateway."""

import secrets

from msgspec import Struct
from sqlalchemy import delete, select, update

from gateway.base import clock, setting_values, topics
from gateway.base.errors import Conflict, Invalid, NotFound, StartupError
from gateway.base.ids import new_id
from gateway.core.access.audit import audit
from gateway.core.access.passwords import hash_password
from gateway.db.database import Database
from gateway.db.pages import Page, PageRequest, paginate
from gateway.db.tables.access import admins
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import SYSTEM, Caller


class Admin(Struct):
    id: str
    email: str
    created_at: clock.Timestamp


def normal_email(email: str) -> str:
    return email.strip().lower()


def make_password() -> str:
    return secrets.token_hex(12)


def list_admins(tx: Transaction) -> list[Admin]:
    """Oldest first."""
    return [_view(row) for row in tx.all(select(admins).order_by(admins.c.id))]


def page_of_admins(tx: Transaction, page: PageRequest) -> Page[Admin]:
    return paginate(tx, select(admins), admins.c.id, "adm", page, _view)


def admin_by_email(tx: Transaction, email: str) -> Record | None:
    return tx.first(select(admins).where(admins.c.email == normal_email(email)))


def local_admin(tx: Transaction) -> Record:
    """The one that GATEWAY_ADMIN_EMAIL names, or else the oldest. Raises StartupError."""
    named = admin_by_email(tx, tx.settings.admin_email)
    if admin := named or tx.first(select(admins).order_by(admins.c.id).limit(1)):
        return admin
    raise StartupError("There is no admin yet. Start `wa-gateway serve` once.")


async def add_admin(db: Database, caller: Caller, email: str, password: str) -> Admin:
    try:
        email = setting_values.email(email)
    except ValueError as error:
        raise Invalid.field("email", str(error)) from None
    password_hash = await hash_password(password)

    def store(tx: Transaction) -> Admin:
        if admin_by_email(tx, email):
            raise Conflict("ADMIN_EXISTS", f"{email} is an admin already.")
        row = {"id": new_id("adm"), "email": email, "password_hash": password_hash}
        tx.insert(admins, [row | {"password_version": 1, "created_at": tx.now}])
        audit(tx, caller, "admin.created", row["id"])
        return Admin(row["id"], email, clock.iso(tx.now))

    return await db.write(store)


async def set_password(
    db: Database, caller: Caller, email: str, password: str, field: str = "password"
) -> Record:
    """Ends every JWT that this admin holds. Returns the admin as changed."""
    password_hash = await hash_password(password, field)

    def store(tx: Transaction) -> Record:
        if not (admin := admin_by_email(tx, email)):
            raise Invalid.field("email", "No admin has it. `wa-gateway admin list` shows them.")
        changes = {"password_hash": password_hash, "password_version": admin.password_version + 1}
        tx.execute(update(admins).where(admins.c.id == admin.id).values(changes))
        audit(tx, caller, "admin.password_changed", admin.id)
        tx.signal(topics.ACCESS)
        return tx.all(select(admins).filter_by(id=admin.id))[0]

    return await db.write(store)


def remove_admin(tx: Transaction, caller: Caller, admin_id: str) -> None:
    if not tx.execute(delete(admins).where(admins.c.id == admin_id)).rowcount:
        raise NotFound("admin")
    if not list_admins(tx):
        raise Conflict("LAST_ADMIN", "The last admin cannot be removed. Add another first.")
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


def _view(admin: Record) -> Admin:
    return Admin(admin.id, admin.email, clock.iso(admin.created_at))
