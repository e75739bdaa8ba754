"""From the form for a message template to Meta's components."""

import re
from typing import Any

from dashboard.forms import Form
from gateway.base.errors import Invalid
from gateway.model.phone_numbers import parse_phone_number

Json = dict[str, Any]

_VARIABLE = re.compile(r"{{\s*(.*?)\s*}}")
# Meta's limits, in characters.
_LONGEST = {"header": 60, "message": 1024, "footer": 60, "link_text": 25, "call_text": 25}
_LONGEST_REPLY, _MOST_BUTTONS = 25, 10
# Meta writes the text of these itself.
_AUTHENTICATION: list[Json] = [
    {"type": "BODY", "add_security_recommendation": True},
    {"type": "BUTTONS", "buttons": [{"type": "OTP", "otp_type": "COPY_CODE"}]},
]


def fields_of(form: Form, default_country: str | None) -> Json:
    """As the API takes them. Raises Invalid."""
    fields: Json = {
        "name": re.sub(r"[\s-]+", "_", form.text("name").lower()),
        "language": form.text("language"),
        "category": form.text("category"),
    }
    if fields["category"] == "AUTHENTICATION":
        return fields | {"components": _AUTHENTICATION}
    _check_texts(form)
    names = _variables(form.text("header") + form.text("message"))
    is_named = not all(name.isdecimal() for name in names)
    components = [_text(form, part, is_named) for part in ("header", "message") if form.text(part)]
    if footer := form.text("footer"):
        components.append({"type": "FOOTER", "text": footer})
    if buttons := _buttons(form, default_country):
        components.append({"type": "BUTTONS", "buttons": buttons})
    return fields | {"components": components, "parameter_format": "NAMED" if is_named else None}


def _check_texts(form: Form) -> None:
    if not form.text("message"):
        raise Invalid.field("message", "Fill this in.")
    for name, most in _LONGEST.items():
        if len(form.text(name)) > most:
            raise Invalid.field(name, f"Use at most {most} characters.")
    if len(_variables(form.text("header"))) > 1:
        raise Invalid.field("header", "A header can have one variable.")
    for name in ("footer", "link_url"):
        if _variables(form.text(name)):
            raise Invalid.field(name, "Leave the variable out. It fits in the header or message.")


def _variables(text: str) -> list[str]:
    return list(dict.fromkeys(_VARIABLE.findall(text)))


def _text(form: Form, part: str, is_named: bool) -> Json:
    kind = "body" if part == "message" else part
    names, examples = _variables(form.text(part)), form.lines(f"{part}_examples")
    component: Json = {"type": kind.upper(), "text": _VARIABLE.sub(r"{{\1}}", form.text(part))}
    if not names:
        return component
    if is_named and not all(re.fullmatch(r"[a-z_][a-z0-9_]*", name) for name in names):
        advice = "Name every variable in lower case, as in {{first_name}}, or number them all."
        raise Invalid.field(part, advice)
    if not is_named and set(names) != {str(at + 1) for at in range(len(names))}:
        raise Invalid.field(part, "Number the variables from {{1}} on, with no gap.")
    if not is_named:
        names.sort(key=int)
    if len(examples) != len(names):
        wanted = ", ".join(f"{{{{{name}}}}}" for name in names)
        raise Invalid.field(f"{part}_examples", f"Give one example for each variable: {wanted}.")
    if is_named:
        pairs = zip(names, examples, strict=True)
        named = [{"param_name": name, "example": example} for name, example in pairs]
        return component | {"example": {f"{kind}_text_named_params": named}}
    return component | {"example": {f"{kind}_text": [examples] if part == "message" else examples}}


def _buttons(form: Form, default_country: str | None) -> list[Json]:
    replies = form.lines("replies")
    if any(len(text) > _LONGEST_REPLY for text in replies):
        raise Invalid.field("replies", f"Use at most {_LONGEST_REPLY} characters for each.")
    buttons = [{"type": "QUICK_REPLY", "text": text} for text in replies]
    if link := _both(form, "link_text", "link_url"):
        buttons.append({"type": "URL", "text": link[0], "url": link[1]})
    if call := _both(form, "call_text", "call_number"):
        try:
            number = "+" + parse_phone_number(call[1], default_country)
        except ValueError as error:
            raise Invalid.field("call_number", str(error)) from None
        buttons.append({"type": "PHONE_NUMBER", "text": call[0], "phone_number": number})
    if len(buttons) > _MOST_BUTTONS:
        raise Invalid.field("replies", f"A template can have {_MOST_BUTTONS} buttons in all.")
    return buttons


def _both(form: Form, label: str, target: str) -> tuple[str, str] | None:
    missing = [name for name in (label, target) if not form.text(name)]
    if len(missing) == 1:
        raise Invalid.field(missing[0], "Fill this in.")
    return None if missing else (form.text(label), form.text(target))
