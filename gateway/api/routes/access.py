from typing import Annotated

from litestar import Router, delete, get, patch, post
from litestar.params import FromPath, FromQuery, QueryParameter
from msgspec import Meta, Struct

from gateway.api.logins import log_in_from
from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.base.inputs import Input
from gateway.core.access import admins, tokens
from gateway.core.access.account_limits import AccountIds
from gateway.core.access.admins import Admin, AdminChanges
from gateway.core.access.audit import AuditEntry, AuditFilter, list_audit_entries
from gateway.core.access.login import Session, change_own_password
from gateway.core.access.passwords import LONGEST
from gateway.core.access.tokens import NewToken, Token
from gateway.db.pages import Page
from gateway.model.caller import Role, Scope

Password = Annotated[str, Meta(max_length=LONGEST)]
Action = Annotated[str | None, QueryParameter(description="Such as webhook.updated or webhook.*")]


class Credentials(Input):
    email: Annotated[str, Meta(max_length=320)]
    password: Password


class NewAdmin(Credentials):
    role: Role = "admin"
    account_ids: AccountIds | None = None


class PasswordChange(Input):
    current_password: Password
    new_password: Password


class Identity(Struct):
    id: str
    name: str
    is_admin: bool
    # Null for a token.
    role: Role | None
    scopes: list[Scope]
    account_ids: list[str] | None


@post("/auth/login", status_code=200, access="public")
async def login(request: ApiRequest, data: Credentials) -> Session:
    """Authenticates an admin or an agent. Returns a JWT that is valid for a day."""
    return await log_in_from(request, data.email, data.password)


@get("/auth/me", access="any", agents=True)
async def get_identity(request: ApiRequest) -> Identity:
    """Returns the token's owner and permissions."""
    caller = request.caller
    account_ids = None if caller.account_ids is None else sorted(caller.account_ids)
    role: Role | None = "admin" if caller.is_admin else "agent" if caller.is_agent else None
    return Identity(
        caller.id, caller.name, caller.is_admin, role, sorted(caller.scopes), account_ids
    )


@post("/auth/password", status_code=200, access="admin", agents=True)
async def change_password(request: ApiRequest, data: PasswordChange) -> Session:
    """Revokes all of this person's JWTs, and returns a new one."""
    return await change_own_password(
        request.runtime.db,
        request.caller,
        data.current_password,
        data.new_password,
        request.address,
    )


@post("/admins", access="admin")
async def create_admin(request: ApiRequest, data: NewAdmin) -> Admin:
    """An `agent` only reads and answers chats: those of `account_ids`, or of all without it."""
    return await admins.add_admin(
        request.runtime.db, request.caller, data.email, data.password, data.role, data.account_ids
    )


@get("/admins", access="admin")
async def list_admins(request: ApiRequest, page: Paging) -> Page[Admin]:
    return await request.runtime.db.read(admins.page_of_admins, page)


@patch("/admins/{admin_id:str}", access="admin")
async def update_admin(request: ApiRequest, admin_id: FromPath[str], data: AdminChanges) -> Admin:
    """Changes their role or accounts, at once. The last admin cannot be made an agent."""
    return await request.write(admins.change_admin, admin_id, data)


@delete("/admins/{admin_id:str}", access="admin")
async def delete_admin(request: ApiRequest, admin_id: FromPath[str]) -> None:
    """Revokes their JWTs. The tokens that they created stay. The last admin cannot be deleted."""
    await request.write(admins.remove_admin, admin_id)


@post("/tokens", access="admin")
async def create_token(request: ApiRequest, data: NewToken) -> Token:
    """The `token` is shown only in this response."""
    return await request.write(tokens.create_token, data)


@get("/tokens", access="admin")
async def list_tokens(request: ApiRequest, page: Paging) -> Page[Token]:
    return await request.read(tokens.list_tokens, page)


@delete("/tokens/{token_id:str}", access="admin")
async def revoke_token(request: ApiRequest, token_id: FromPath[str]) -> None:
    await request.write(tokens.revoke_token, token_id)


@get("/audit-log", access="admin")
async def list_audit_log(
    request: ApiRequest,
    page: Paging,
    actor_id: FromQuery[str | None] = None,
    target_id: FromQuery[str | None] = None,
    action: Action = None,
) -> Page[AuditEntry]:
    """Who changed accounts, webhooks, tokens and admins. It holds no values, only field names."""
    where = AuditFilter(actor_id=actor_id, target_id=target_id, action=action)
    return await request.read(list_audit_entries, where, page)


router = Router("/", tags=["Access"], route_handlers=handlers_in(globals()))
