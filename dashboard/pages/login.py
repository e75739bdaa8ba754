from http import HTTPStatus

from litestar import get, post

from dashboard.cookies import Login, clear_cookie, write_cookie
from dashboard.forms import Form
from dashboard.request import Html, RequestContext, address, within_dashboard
from gateway.api.logins import log_in_from
from gateway.api.routes.access import Credentials
from gateway.base.errors import Invalid, RateLimited, Unauthenticated
from gateway.base.inputs import convert
from gateway.core.access.login import Session, log_out, new_login_id


def login_page(
    request: RequestContext, form: Form | None = None, status: int = HTTPStatus.OK
) -> Html:
    form = form or Form({"next": request.query("next")})
    here = address("/", next=form.text("next"))
    return request.render("login.html", status, form=form, here=here)


def logged_in(request: RequestContext, answer: Html, session: Session) -> Html:
    answer.set_cookie(write_cookie(request.runtime, Login(session.access_token, new_login_id())))
    return answer


@get("/login", public=True)
async def go_to_login(request: RequestContext) -> Html:
    return request.redirect("/")


@post(["/", "/login"], public=True)
async def enter(request: RequestContext) -> Html:
    form = await request.submitted()
    try:
        given = convert({name: form.raw(name) for name in ("email", "password")}, Credentials)
        session = await log_in_from(request, given.email, given.password)
    except (Invalid, RateLimited, Unauthenticated) as error:
        form.problem = error.message
        return login_page(request, form, error.status)
    return logged_in(request, request.redirect(within_dashboard(form.text("next")) or "/"), session)


@post("/logout", agents=True)
async def leave(request: RequestContext) -> Html:
    await request.runtime.db.write(log_out, request.login_id)
    answer = request.redirect("/")
    answer.set_cookie(clear_cookie(request.runtime, Login))
    return answer
