"""Shows and saves an account's AI settings. All of it is for admins."""

from typing import Any

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import asdict, replace
from sqlalchemy import update

from gateway.ai import cancellation
from gateway.ai.config import Config, load_config
from gateway.ai.learned import Learned
from gateway.ai.options import AiSettings, NewAiSettings, Options
from gateway.ai.validation import checked, same_server
from gateway.base.coercion import coerce
from gateway.base.errors import Invalid
from gateway.base.inputs import convert
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account
from gateway.core.runtime import Runtime
from gateway.db.tables.accounts import accounts
from gateway.db.tables.ai import ai_settings
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller


def get_settings(tx: Transaction, caller: Caller, account_id: str) -> AiSettings:
    caller.require_admin("Setting up AI replies")
    account = find_account(tx, caller, account_id)
    config = load_config(tx, account_id)
    return AiSettings(
        **asdict(config.options),
        enabled=account.ai_enabled,
        has_api_key=config.api_key is not None,
        tokens_used_today=config.tokens_used_today,
        warnings=config.learned.warnings(),
    )


async def save_settings(
    runtime: Runtime, caller: Caller, account_id: str, new: NewAiSettings
) -> AiSettings:
    """Replaces them all, without calling the model. Raises Invalid."""
    before = await runtime.db.read(get_settings, caller, account_id)
    new = await runtime.db.read(checked, caller, account_id, new)
    # Switching off must work even when the stored endpoint is no longer allowed.
    if new.base_url and (new.enabled or new.base_url != before.base_url):
        await check_endpoint(runtime, new.base_url)
    return await runtime.db.write(_store, caller, account_id, new)


async def change_settings(
    runtime: Runtime, caller: Caller, account_id: str, changes: dict[str, Any]
) -> AiSettings:
    """`changes` are some fields of NewAiSettings, as JSON. Raises Invalid."""
    before = await runtime.db.read(get_settings, caller, account_id)
    return await save_settings(runtime, caller, account_id, with_changes(before, changes))


def with_changes(settings: AiSettings, changes: dict[str, Any]) -> NewAiSettings:
    return convert(msgspec.to_builtins(settings) | coerce(changes, NewAiSettings), NewAiSettings)


async def check_endpoint(runtime: Runtime, base_url: str) -> None:
    try:
        await runtime.outbound.check(base_url, runtime.settings.private_targets)
    except ValueError as error:
        raise Invalid.field("base_url", str(error)) from None


def next_config(stored: Config, new: NewAiSettings) -> Config:
    options = Options(**{name: getattr(new, name) for name in Options.__struct_fields__})
    api_key = next_key(stored.api_key, stored.options.base_url, new.api_key, new.base_url)
    return Config(options, api_key, learned=_still_true(stored, options))


def next_key(
    stored: str | None, stored_url: str, given: str | UnsetType | None, base_url: str
) -> str | None:
    """A stored key never follows the settings to another server."""
    if given is not UNSET:
        return given or None
    return stored if same_server(stored_url, base_url) else None


def _still_true(stored: Config, new: Options) -> Learned:
    old, learned = stored.options, stored.learned
    if not new.has_model_of(old):
        return Learned()
    if (new.system_prompt, new.history_messages) != (old.system_prompt, old.history_messages):
        learned = replace(learned, prompt_cut_to=None)
    return learned if new.vision else replace(learned, refused_pictures=False)


def _store(tx: Transaction, caller: Caller, account_id: str, new: NewAiSettings) -> AiSettings:
    before, stored = get_settings(tx, caller, account_id), load_config(tx, account_id)
    config = next_config(stored, new)
    sealed_key = tx.keys.seal(config.api_key) if config.api_key else None
    row = {"account_id": account_id, "options": config.options, "sealed_key": sealed_key}
    tx.upsert(ai_settings, [row | {"learned": config.learned}])
    tx.execute(update(accounts).filter_by(id=account_id).values(ai_enabled=new.enabled))
    if not new.enabled:
        cancellation.stop_replies(tx, account_id, None, "AI replies were switched off.")
    names = ("enabled", *Options.__struct_fields__)
    changed = [name for name in names if getattr(before, name) != getattr(new, name)]
    if config.api_key != stored.api_key:
        changed.append("api_key")
    audit(tx, caller, "ai.updated", account_id, changed)
    return get_settings(tx, caller, account_id)
