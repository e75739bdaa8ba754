from typing import Any

import msgspec
from litestar import get, post
from litestar.params import FromPath

from dashboard.ai_form import key_of
from dashboard.forms import Form
from dashboard.request import Html, RequestContext
from dashboard.webhook_form import header_lines, headers_of
from gateway.ai import presets
from gateway.ai.transcription.settings import TRANSCRIPTION_SETTINGS
from gateway.core.accounts.queries import get_account

_PATH = "/accounts/{account_id:str}/transcription"
_NUMBERS = ("max_seconds", "daily_minutes_budget", "timeout_seconds")


@get(_PATH)
async def show_transcription(request: RequestContext, account_id: FromPath[str]) -> Html:
    saved = await request.read(TRANSCRIPTION_SETTINGS.get, account_id)
    values = msgspec.to_builtins(saved) | {"headers": header_lines(saved.headers)}
    return await _page(request, account_id, Form(values))


@post(_PATH)
async def save_transcription(request: RequestContext, account_id: FromPath[str]) -> Html:
    form = await request.submitted()
    changes: dict[str, Any] = {
        **{name: form.text(name) for name in ("base_url", "model", "language")},
        **{name: form.checked(name) for name in ("enabled", "groups")},
        **{name: form.number(name) for name in _NUMBERS},
        **key_of(form),
    }
    with form.catching():
        changes["headers"] = headers_of(form)
        await TRANSCRIPTION_SETTINGS.change(request.runtime, request.caller, account_id, changes)
        return request.redirect(request.here, "Settings saved.")
    return await _page(request, account_id, form)


async def _page(request: RequestContext, account_id: str, form: Form) -> Html:
    return request.render(
        "ai/transcription.html",
        account=await request.read(get_account, account_id),
        saved=await request.read(TRANSCRIPTION_SETTINGS.get, account_id),
        form=form,
        presets=presets.TRANSCRIPTION,
    )
