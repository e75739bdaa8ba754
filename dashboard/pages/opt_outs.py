"""An account's opt-outs, and the inbox's buttons for one."""

from litestar import get, post
from litestar.params import FromPath

from dashboard.forms import Form
from dashboard.pages.inbox import inbox_address
from dashboard.request import Html, RequestContext
from gateway.core.accounts.queries import get_account
from gateway.core.directory import opt_outs

_LIST = "/accounts/{account_id:str}/opt-outs"


@get(_LIST)
async def show_opt_outs(request: RequestContext, account_id: FromPath[str]) -> Html:
    return await _page(request, account_id, Form())


@post(_LIST)
async def add_opt_out(request: RequestContext, account_id: FromPath[str]) -> Html:
    form = await request.submitted()
    with form.catching():
        await request.write(opt_outs.set_opt_out, account_id, form.text("contact"))
        return request.redirect(f"/accounts/{account_id}/opt-outs", "Opt-out added.")
    return await _page(request, account_id, form)


@post(_LIST + "/lift")
async def remove_opt_out(request: RequestContext, account_id: FromPath[str]) -> Html:
    await request.write(opt_outs.lift_opt_out, account_id, request.query("chat"))
    return request.redirect(f"/accounts/{account_id}/opt-outs", "Opt-out lifted.")


@post("/inbox/{account_id:str}/opt-out")
async def opt_chat_out(request: RequestContext, account_id: FromPath[str]) -> Html:
    await request.write(opt_outs.set_opt_out, account_id, request.query("chat"))
    return request.redirect(inbox_address(request, account_id))


@post("/inbox/{account_id:str}/opt-in")
async def opt_chat_in(request: RequestContext, account_id: FromPath[str]) -> Html:
    await request.write(opt_outs.lift_opt_out, account_id, request.query("chat"))
    return request.redirect(inbox_address(request, account_id), "Opt-out lifted.")


async def _page(request: RequestContext, account_id: str, form: Form) -> Html:
    return request.render(
        "accounts/opt_outs.html",
        account=await request.read(get_account, account_id),
        opt_outs=await request.read(opt_outs.list_opt_outs, account_id, request.paging()),
        form=form,
    )
