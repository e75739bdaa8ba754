"""Between a webhook and its form."""

from collections import defaultdict
from typing import Any

import msgspec

from dashboard.forms import Form
from gateway.base.errors import Invalid
from gateway.db.tables.webhooks import DEFAULT_CONCURRENCY
from gateway.model.events import EventType
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.formats.base import Format, FormatName
from gateway.webhooks.schemas import Webhook


def format_named(typed: str) -> FormatName:
    return next((name for name in FORMATS if name == typed), "gateway")


def event_families(form: Format) -> dict[str, list[EventType]]:
    """By the pattern that stands for each, such as `message.*`."""
    families = defaultdict(list)
    for name, event in form.catalogue.items():
        families[name.partition(".")[0] + ".*"].append(event)
    return families


def blank_form(name: FormatName, account_id: str) -> Form:
    defaults = FORMATS[name]
    return Form(
        {
            "format": name,
            "account_id": account_id,
            "events": [next(iter(defaults.catalogue))],
            "retry_count": defaults.retry_count,
            "timeout_seconds": defaults.timeout_seconds,
            "retry_on": defaults.retry_on,
            "max_concurrency": DEFAULT_CONCURRENCY,
            "catch_up": True,
        }
    )


def form_of(webhook: Webhook) -> Form:
    return Form(
        msgspec.to_builtins(webhook)
        | {
            "headers": header_lines(webhook.headers),
            "chat_ids": "\n".join(webhook.chat_ids),
            "chat_types": webhook.chat_types if len(webhook.chat_types) == 1 else None,
        }
    )


def fields_of(form: Form) -> dict[str, Any]:
    """As the API takes them. Raises Invalid."""
    fields = {
        "url": form.text("url"),
        "format": form.text("format"),
        "events": form.many("events"),
        "chat_types": form.many("chat_types"),
        "chat_ids": form.lines("chat_ids"),
        "retry_count": form.number("retry_count"),
        "timeout_seconds": form.number("timeout_seconds"),
        "retry_on": form.text("retry_on"),
        "ordered": form.checked("ordered"),
        "catch_up": form.checked("catch_up"),
        "headers": headers_of(form),
    }
    if form.text("max_concurrency"):
        fields["max_concurrency"] = form.number("max_concurrency")
    return fields | ({"name": form.text("name")} if form.text("name") else {})


def header_lines(headers: dict[str, str]) -> str:
    return "\n".join(f"{name}: {value}" for name, value in headers.items())


def headers_of(form: Form) -> dict[str, str]:
    """Raises Invalid."""
    lines = form.lines("headers")
    pairs = [line.partition(":") for line in lines]
    headers = {name.strip(): value.strip() for name, colon, value in pairs if colon}
    if len(headers) < len(lines):
        raise Invalid.field("headers", "Write each header once, on its own line, as Name: value.")
    return headers
