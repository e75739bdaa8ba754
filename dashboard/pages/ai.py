from typing import Any

from litestar import get, post
from litestar.params import FromPath

from dashboard import ai_form
from dashboard.forms import Form
from dashboard.request import Html, RequestContext
from dashboard.workspace import read_accounts
from gateway.ai import presets, review
from gateway.ai.options import DAYS
from gateway.ai.settings import AI_SETTINGS
from gateway.ai.trial import Trial, TrialResult, try_prompt
from gateway.base.inputs import convert
from gateway.core.accounts.queries import get_account
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

_AI = "/accounts/{account_id:str}/ai"


@get("/ai")
async def list_ai(request: RequestContext) -> Html:
    def read(tx: Transaction, caller: Caller) -> list[tuple[Any, ...]]:
        accounts = read_accounts(tx, caller).values()
        return [(each, AI_SETTINGS.get(tx, caller, each.id)) for each in accounts]

    return request.render(
        "ai/list.html",
        accounts=await request.read(read),
        replies=await request.read(review.list_replies, request.paging(limit=20)),
    )


@get(_AI)
async def show_settings(request: RequestContext, account_id: FromPath[str]) -> Html:
    saved = await request.read(AI_SETTINGS.get, account_id)
    return await _page(request, account_id, ai_form.form_of(saved, str(request.times.zone)))


@post(_AI)
async def save_settings(request: RequestContext, account_id: FromPath[str]) -> Html:
    form = await request.submitted()
    with form.catching():
        changes = ai_form.fields_of(form)
        await AI_SETTINGS.change(request.runtime, request.caller, account_id, changes)
        return request.redirect(request.here, "Settings saved.")
    return await _page(request, account_id, form)


@post(_AI + "/try")
async def try_settings(request: RequestContext, account_id: FromPath[str]) -> Html:
    form, result = await request.submitted(), None
    with form.catching():
        trial = convert(
            {"message": form.text("message"), "settings": ai_form.fields_of(form)}, Trial
        )
        result = await try_prompt(request.runtime, request.caller, account_id, trial)
    return await _page(request, account_id, form, result, is_trial=True)


async def _page(
    request: RequestContext,
    account_id: str,
    form: Form,
    result: TrialResult | None = None,
    *,
    is_trial: bool = False,
) -> Html:
    return request.render(
        "ai/settings.html",
        here=f"/accounts/{account_id}/ai",
        account=await request.read(get_account, account_id),
        saved=await request.read(AI_SETTINGS.get, account_id),
        form=form,
        days=DAYS,
        presets=presets.CHAT,
        result=result,
        is_trial=is_trial,
    )
