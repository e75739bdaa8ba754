from litestar import get, post
from litestar.params import FromPath

from dashboard.forms import Form
from dashboard.pages.login import logged_in
from dashboard.request import Html, RequestContext
from dashboard.workspace import read_accounts
from gateway.base.errors import Invalid
from gateway.base.inputs import convert
from gateway.core.access import admins
from gateway.core.access.audit import AuditFilter, list_audit_entries
from gateway.core.access.login import change_own_password
from gateway.model.caller import Role

_NEW = {"role": "admin"}


@get("/admins")
async def list_admins(request: RequestContext) -> Html:
    return await _page(request, Form(_NEW), Form())


@post("/admins")
async def add_admin(request: RequestContext) -> Html:
    form = await request.submitted()
    with form.catching():
        email, password = form.text("email"), form.raw("password")
        admin = await admins.add_admin(
            request.runtime.db, request.caller, email, password, *_access(form)
        )
        return request.redirect("/admins", f"{admin.email} can log in now.")
    return await _page(request, form, Form())


@get("/admins/{admin_id:str}")
async def show_access(request: RequestContext, admin_id: FromPath[str]) -> Html:
    return await _access_page(request, admin_id)


@post("/admins/{admin_id:str}")
async def change_access(request: RequestContext, admin_id: FromPath[str]) -> Html:
    form = await request.submitted()
    with form.catching():
        role, account_ids = _access(form)
        changes = admins.AdminChanges(role=role, account_ids=account_ids)
        person = await request.write(admins.change_admin, admin_id, changes)
        stepped_down = person.id == request.caller.id and role == "agent"
        return request.redirect("/inbox" if stepped_down else "/admins", "Access changed.")
    return await _access_page(request, admin_id, form)


@post("/admins/{admin_id:str}/remove")
async def remove_admin(request: RequestContext, admin_id: FromPath[str]) -> Html:
    await request.write(admins.remove_admin, admin_id)
    return request.redirect("/admins", "Admin removed.")


@get("/admins/password", agents=True)
async def show_password_form(request: RequestContext) -> Html:
    return request.render("password.html", password_form=Form())


@post("/admins/password", agents=True)
async def change_password(request: RequestContext) -> Html:
    form = await request.submitted()
    with form.catching():
        current, new = form.raw("current_password"), form.raw("new_password")
        session = await change_own_password(
            request.runtime.db, request.caller, current, new, request.address
        )
        back = "/admins" if request.caller.is_admin else "/admins/password"
        answer = request.redirect(back, "Password changed. Your other logins have ended.")
        return logged_in(request, answer, session)
    if request.caller.is_agent:
        return request.render("password.html", password_form=form)
    return await _page(request, Form(_NEW), form)


@get("/audit-log")
async def list_audit_log(request: RequestContext) -> Html:
    where = AuditFilter(**{name: request.query(name) for name in AuditFilter.__struct_fields__})
    entries = await request.read(list_audit_entries, where, request.paging())
    return request.render("audit.html", entries=entries)


def _access(form: Form) -> tuple[Role, list[str] | None]:
    """Every account is a choice of its own, so that a box that is gone cannot lead to it."""
    role = convert({"role": form.text("role") or "admin"}, admins.AdminChanges).role
    account_ids = form.many("account_ids")
    if role == "admin":
        return "admin", None
    if bool(account_ids) == form.checked("every_account"):
        raise Invalid.field("account_ids", "Select either some accounts, or every account.")
    return "agent", account_ids or None


async def _access_page(request: RequestContext, admin_id: str, form: Form | None = None) -> Html:
    person = await request.runtime.db.read(admins.get_admin, admin_id)
    stored = {
        "role": person.role,
        "account_ids": person.account_ids,
        "every_account": person.role == "agent" and person.account_ids is None,
    }
    accounts = await request.read(read_accounts)
    return request.render(
        "access.html", person=person, form=form or Form(stored), accounts=accounts
    )


async def _page(request: RequestContext, admin_form: Form, password_form: Form) -> Html:
    return request.render(
        "admins.html",
        here="/admins",
        admins=await request.runtime.db.read(admins.list_admins),
        accounts=await request.read(read_accounts),
        admin_form=admin_form,
        password_form=password_form,
    )
