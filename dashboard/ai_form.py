"""Between an account's AI settings and their form."""

from typing import Any

import msgspec

from dashboard.forms import Form
from dashboard.webhook_form import header_lines, headers_of
from gateway.ai.options import DAYS, AiSettings, Options
from gateway.base.errors import Invalid
from gateway.base.inputs import convert

_TEXTS = ("base_url", "model", "system_prompt", "mode", "time_zone", "handover_message")
_SWITCHES = (
    "enabled",
    "vision",
    "private_chats",
    "groups",
    "handover_by_model",
    "pause_when_answered",
)
_LISTS = ("allow", "block", "handover_keywords")
_NUMBERS = (
    "history_messages",
    "temperature",
    "max_tokens",
    "timeout_seconds",
    "wait_seconds",
    "max_age_seconds",
    "max_replies_per_hour",
    "daily_token_budget",
    "pause_minutes",
)


def form_of(settings: AiSettings, viewers_zone: str) -> Form:
    values: dict[str, Any] = msgspec.to_builtins(settings)
    values |= {name: "\n".join(values[name]) for name in _LISTS}
    values["extra_body"] = msgspec.json.encode(settings.extra_body).decode().removeprefix("{}")
    values["headers"] = header_lines(settings.headers)
    if not settings.base_url:
        values["time_zone"] = viewers_zone
    # And one empty row, to add a period with.
    periods = [*values["active_hours"], {"days": DAYS[:5]}]
    values["active_hours"] = list(range(len(periods)))
    for row, period in enumerate(periods):
        values |= {f"period{row}.{name}": value for name, value in period.items()}
    return Form(values)


def fields_of(form: Form) -> dict[str, Any]:
    """As the API takes them. Raises Invalid."""
    # The API takes a blank number as left out, and would keep the old one without a word.
    for field in msgspec.structs.fields(Options):
        if field.name in _NUMBERS and not form.text(field.name):
            convert(None, field.type, field.name)
    return {
        **{name: form.text(name) for name in _TEXTS},
        **{name: form.checked(name) for name in _SWITCHES},
        **{name: form.lines(name) for name in _LISTS},
        **{name: form.number(name) for name in _NUMBERS},
        "active_hours": [
            {"start": start, "end": end, "days": form.many(f"period{row}.days")}
            for row in form.many("active_hours")
            for start, end in [(form.text(f"period{row}.start"), form.text(f"period{row}.end"))]
            if start or end
        ],
        "extra_body": _json_object(form.text("extra_body") or "{}"),
        "headers": headers_of(form),
        **key_of(form),
    }


def key_of(form: Form) -> dict[str, str | None]:
    """Empty if the stored key should stay."""
    typed = form.text("api_key")
    return {"api_key": typed or None} if typed or form.checked("forget_key") else {}


def _json_object(typed: str) -> dict[str, Any]:
    try:
        return msgspec.json.decode(typed, type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError):
        raise Invalid.field("extra_body", 'Give a JSON object, such as {"top_p": 0.9}.') from None
