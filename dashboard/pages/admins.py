from litestar import get, post
from litestar.params import FromPath

from dashboard.forms import Form
from dashboard.pages.login import logged_in
from dashboard.request import Html, RequestContext
from gateway.core.access import admins
from gateway.core.access.audit import AuditFilter, list_audit_entries
from gateway.core.access.login import change_own_password


@get("/admins")
async def list_admins(request: RequestContext) -> Html:
    return await _page(request, Form(), Form())


@post("/admins")
async def add_admin(request: RequestContext) -> Html:
    form = await request.submitted()
    with form.catching():
        email, password = form.text("email"), form.raw("password")
        admin = await admins.add_admin(request.runtime.db, request.caller, email, password)
        return request.redirect("/admins", f"{admin.email} can log in now.")
    return await _page(request, form, Form())


@post("/admins/{admin_id:str}/remove")
async def remove_admin(request: RequestContext, admin_id: FromPath[str]) -> Html:
    await request.write(admins.remove_admin, admin_id)
    return request.redirect("/admins", "Admin removed.")


@post("/admins/password")
async def change_password(request: RequestContext) -> Html:
    form = await request.submitted()
    with form.catching():
        current, new = form.raw("current_password"), form.raw("new_password")
        session = await change_own_password(
            request.runtime.db, request.caller, current, new, request.address
        )
        answer = request.redirect("/admins", "Password changed. Your other logins have ended.")
        return logged_in(request, answer, session)
    return await _page(request, Form(), form)


@get("/audit-log")
async def list_audit_log(request: RequestContext) -> Html:
    where = AuditFilter(**{name: request.query(name) for name in AuditFilter.__struct_fields__})
    entries = await request.read(list_audit_entries, where, request.paging())
    return request.render("audit.html", entries=entries)


async def _page(request: RequestContext, admin_form: Form, password_form: Form) -> Html:
    return request.render(
        "admins.html",
        here="/admins",
        admins=await request.runtime.db.read(admins.list_admins),
        admin_form=admin_form,
        password_form=password_form,
    )
