"""Shows and saves an account's transcription settings. All of it is for admins."""

import re
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from gateway.ai import validation
from gateway.ai.settings import check_endpoint, next_key
from gateway.ai.transcription.config import (
    NewTranscriptionSettings,
    TranscriptionOptions,
    TranscriptionSettings,
    load_config,
)
from gateway.base.coercion import coerce
from gateway.base.errors import Detail, Invalid
from gateway.base.inputs import convert
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.runtime import Runtime
from gateway.db.tables.transcription import transcription_settings
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller

# Endpoints take the language alone, so a region, as in pt-BR, is dropped.
_LANGUAGE = re.compile(r"([a-z]{2,3})(?:[-_][a-z0-9]{2,8})*")


def get_settings(tx: Transaction, caller: Caller, account_id: str) -> TranscriptionSettings:
    caller.require_admin("Setting up transcription")
    find_account(tx, caller, account_id)
    config = load_config(tx, account_id)
    return TranscriptionSettings(
        **asdict(config.options),
        has_api_key=config.api_key is not None,
        seconds_used_today=config.seconds_used_today,
        last_error=config.last_error,
    )


async def save_settings(
    runtime: Runtime, caller: Caller, account_id: str, new: NewTranscriptionSettings
) -> TranscriptionSettings:
    """Replaces them all, without calling the endpoint. Raises Invalid."""
    before = await runtime.db.read(get_settings, caller, account_id)
    new = _checked(new)
    # Switching off must work even when the stored endpoint is no longer allowed.
    if new.base_url and (new.enabled or new.base_url != before.base_url):
        await check_endpoint(runtime, new.base_url)
    return await runtime.db.write(_store, caller, account_id, new)


async def change_settings(
    runtime: Runtime, caller: Caller, account_id: str, changes: dict[str, Any]
) -> TranscriptionSettings:
    """`changes` are some fields of NewTranscriptionSettings, as JSON. Raises Invalid."""
    before = await runtime.db.read(get_settings, caller, account_id)
    changes = coerce(changes, NewTranscriptionSettings)
    new = convert(msgspec.to_builtins(before) | changes, NewTranscriptionSettings)
    return await save_settings(runtime, caller, account_id, new)


def _checked(new: NewTranscriptionSettings) -> NewTranscriptionSettings:
    details: list[Detail] = []
    read = validation.reader(details)
    new = replace(
        new,
        **validation.endpoint_fields(read, new.base_url, new.api_key, new.model),
        language=read("language", _language, new.language or "") or None,
    )
    if new.enabled:
        details += validation.missing(new.base_url, new.model)
    if details:
        raise Invalid(*details)
    return new


def _language(typed: str) -> str:
    if typed.lower() in ("", "auto"):
        return ""
    if not (language := _LANGUAGE.fullmatch(typed.lower())):
        raise ValueError("Give a language's code, such as en or pt, or none to have it detected.")
    return language[1]


def _store(
    tx: Transaction, caller: Caller, account_id: str, new: NewTranscriptionSettings
) -> TranscriptionSettings:
    find_account(tx, caller, account_id)
    stored, names = load_config(tx, account_id), TranscriptionOptions.__struct_fields__
    api_key = next_key(stored.api_key, stored.options.base_url, new.api_key, new.base_url)
    row = {
        "account_id": account_id,
        "options": {name: getattr(new, name) for name in names},
        "sealed_key": tx.keys.seal(api_key) if api_key else None,
        "last_error": None,
    }
    tx.upsert(transcription_settings, [row])
    changed = [name for name in names if getattr(stored.options, name) != getattr(new, name)]
    if api_key != stored.api_key:
        changed.append("api_key")
    audit(tx, caller, "transcription.updated", account_id, changed)
    return get_settings(tx, caller, account_id)
