"""Checks the fields of a webhook that their types alone cannot."""

from typing import Any

from yarl import URL

from gateway.base import headers
from gateway.base.errors import Detail, Invalid
from gateway.base.inputs import given
from gateway.core.messages.recipients import read_chats
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record
from gateway.model.caller import Caller
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.formats.base import FormatName
from gateway.webhooks.schemas import WebhookChanges


async def checked(
    runtime: Runtime,
    caller: Caller,
    account_id: str | None,
    fields: WebhookChanges,
    stored: Record | None = None,
) -> dict[str, Any]:
    """The fields that were given, normalised. Raises Invalid, with every fault."""
    values, faults = given(fields), []
    if "url" in values:
        values["url"] = values["url"].strip()
        faults += await _faults_in_url(runtime, values["url"])
    if "events" in values:
        values["events"] = [pattern.strip().lower() for pattern in values["events"]]
    if stored is None:
        values.setdefault("format", _format_for(values["events"]))
        faults += faults_in_events(values["events"], values["format"])
    else:
        faults += faults_in_changed_events(values, stored)
    faults += headers.faults_in(values.get("headers", {}))
    if "chat_types" in values:
        values["chat_types"] = sorted(set(values["chat_types"] or ())) or None
    if "chat_ids" in values:
        typed = values["chat_ids"] or []
        chat_ids, wrong = await runtime.db.read(read_chats, caller, account_id, typed)
        faults += [Detail("chat_ids", f"{typed[at][:100]!r}: {why}") for at, why in wrong.items()]
        values["chat_ids"] = chat_ids or None
    if faults:
        raise Invalid(*faults[:20])
    return values


def faults_in_changed_events(values: dict[str, Any], stored: Record) -> list[Detail]:
    events, name = values.get("events", stored.events), values.get("format", stored.format)
    return faults_in_events(events, name)


def faults_in_events(events: list[str], format_name: FormatName) -> list[Detail]:
    patterns, faults = FORMATS[format_name].patterns, []
    for pattern in dict.fromkeys(events):
        fault = patterns.fault_in(pattern)
        if fault and (others := [name for name in FORMATS if pattern in FORMATS[name].patterns]):
            fault = (
                f"{pattern!r} belongs to the {others[0]} format, and this webhook's is "
                f"{format_name}. Formats cannot be mixed: use the events of one, and name it "
                "in `format`."
            )
        elif not fault and events.count(pattern) > 1:
            fault = f"{pattern!r} is listed twice. Keep one."
        if fault:
            faults.append(Detail("events", fault))
    return faults


def _format_for(events: list[str]) -> FormatName:
    """By the first word, so that a misspelt name is corrected from the catalogue that was meant."""
    families = {pattern.partition(".")[0] + ".*" for pattern in events}
    return "keebai" if any(each in FORMATS["keebai"].patterns for each in families) else "gateway"


async def _faults_in_url(runtime: Runtime, url: str) -> list[Detail]:
    try:
        await runtime.outbound.check(url, runtime.settings.private_targets)
    except ValueError as error:
        return [Detail("url", str(error))]
    if URL(url).raw_user or URL(url).raw_password:
        return [Detail("url", "Put credentials in an Authorization header, which is encrypted.")]
    return []
