"""Creates, changes and deletes accounts."""

from contextlib import suppress
from typing import Any

import msgspec
from sqlalchemy import update

from gateway.base import topics
from gateway.base.coercion import coerce
from gateway.base.errors import Detail, Forbidden, Invalid, Unsupported
from gateway.base.ids import new_id
from gateway.base.inputs import convert, given
from gateway.connectors.base import Provider
from gateway.connectors.providers import PROVIDERS
from gateway.core.access.audit import audit
from gateway.core.accounts.queries import find_account, get_account
from gateway.core.accounts.schemas import Account, AccountChanges, NewAccount, readable_config
from gateway.core.accounts.state import change_connection
from gateway.core.messages.opt_outs import bare
from gateway.core.runtime import Runtime
from gateway.core.subscribers import subscribers_of
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Transaction
from gateway.model.caller import Caller
from gateway.model.commands import Logout, RejectCall
from gateway.model.failures import ConnectorError
from gateway.model.phone_numbers import parse_country
from gateway.model.updates import ConnectionChanged

_KEYWORDS = ("opt_out_keywords", "opt_in_keywords")


async def create_account(runtime: Runtime, caller: Caller, new: NewAccount) -> Account:
    if not caller.sees(None):
        raise Forbidden("A token that is limited to some accounts cannot create others.")
    provider, country = PROVIDERS[new.provider], _country(new.default_country)
    _check_reject_calls(provider, new.reject_calls)
    keywords = _keywords(new.opt_out_keywords, new.opt_in_keywords)
    sealed_config = await _seal_config(runtime, caller, provider, {}, new.config or {})

    def store(tx: Transaction) -> Account:
        account_id = new_id("acc")
        row = {
            "id": account_id,
            "name": new.name,
            "provider": provider.name,
            "sealed_config": sealed_config,
            "sends_per_minute": new.sends_per_minute,
            "default_country": country,
            "reject_calls": new.reject_calls,
            "reject_calls_message": new.reject_calls_message,
            **keywords,
            "status": "created",
            "status_since": tx.now,
            "is_set_up": False,
            "wanted": not provider.pairs,
            "revision": 1,
            "created_at": tx.now,
            "updated_at": tx.now,
        }
        tx.insert(accounts, [row])
        if provider.starts_as:
            connected = ConnectionChanged(status="connected", phone_number=provider.starts_as)
            change_connection(tx, account_id, connected)
        audit(tx, caller, "account.created", account_id)
        tx.signal(topics.ACCOUNTS)
        return get_account(tx, caller, account_id)

    return await runtime.db.write(store)


async def update_account(
    runtime: Runtime, caller: Caller, account_id: str, changes: AccountChanges
) -> Account:
    account = await runtime.db.read(find_account, caller, account_id)
    provider, values = PROVIDERS[account.provider], given(changes)
    if "default_country" in values:
        values["default_country"] = _country(values["default_country"])
    _check_reject_calls(provider, values.get("reject_calls", False))
    if values.keys() & _KEYWORDS:
        values |= _keywords(*(values.get(name, getattr(account, name)) or [] for name in _KEYWORDS))
    if config := values.pop("config", None):
        stored = msgspec.to_builtins(readable_config(runtime.db.keys, account) or {})
        values["sealed_config"] = await _seal_config(runtime, caller, provider, stored, config)
        values["revision"] = accounts.c.revision + 1
        if not provider.pairs and account.reason != "requested":
            values["wanted"] = True  # Try to connect with the new credentials.

    def store(tx: Transaction) -> Account:
        this = accounts.c.id == account_id
        tx.execute(update(accounts).where(this).values(updated_at=tx.now, **values))
        audit(tx, caller, "account.updated", account_id, given(changes))
        tx.signal(topics.ACCOUNTS)
        tx.signal(topics.outbox(account_id))
        return get_account(tx, caller, account_id)

    return await runtime.db.write(store)


async def delete_account(runtime: Runtime, caller: Caller, account_id: str) -> None:
    """It vanishes at once, and its files and rows follow. Its events stay until they expire."""
    account = await runtime.db.read(find_account, caller, account_id)
    if Logout in PROVIDERS[account.provider].commands and account.status == "connected":
        # So that the phone's list of linked devices does not keep a dead entry.
        with suppress(ConnectorError):
            await runtime.dispatcher.perform(account_id, Logout())

    def remove(tx: Transaction) -> None:
        find_account(tx, caller, account_id)
        gone = ConnectionChanged(status="disconnected", reason="deleted", revoked=True)
        change_connection(tx, account_id, gone)
        for subscriber in subscribers_of(tx):
            subscriber.account_deleted(tx, account_id)
        hidden = {"deleted_at": tx.now, "wanted": False, "ai_enabled": False, "down_since": None}
        tx.execute(update(accounts).where(accounts.c.id == account_id).values(hidden))
        audit(tx, caller, "account.deleted", account_id)
        tx.signal(topics.ACCOUNTS)

    await runtime.db.write(remove)
    await runtime.dispatcher.sync_connectors()


def _country(typed: str | None) -> str | None:
    try:
        return typed and parse_country(typed)
    except ValueError as error:
        raise Invalid.field("default_country", str(error)) from None


def _keywords(*lists: list[str]) -> dict[str, list[str] | None]:
    """The columns for the words that opt out, and those that opt in."""
    for name, words in zip(_KEYWORDS, lists, strict=True):
        if not all(map(bare, words)):
            raise Invalid.field(name, "Each keyword needs a letter or a digit.")
    if not set(map(bare, lists[0])).isdisjoint(map(bare, lists[1])):
        raise Invalid.field(_KEYWORDS[1], "A keyword cannot both opt out and opt in. Remove one.")
    return {name: words or None for name, words in zip(_KEYWORDS, lists, strict=True)}


def _check_reject_calls(provider: Provider, wanted: bool) -> None:
    if wanted and RejectCall not in provider.commands:
        advice = f"A {provider.name} account cannot reject calls. Leave this field out."
        raise Unsupported(advice, [Detail("reject_calls", advice)])


async def _seal_config(
    runtime: Runtime,
    caller: Caller,
    provider: Provider,
    stored: dict[str, Any],
    changes: dict[str, Any],
) -> bytes:
    if "proxy" in changes:
        caller.require_admin("Setting a proxy")
    config = convert(coerce(stored | changes, provider.config), provider.config, "config")
    return runtime.db.keys.seal(await config.prepare(runtime.settings, runtime.outbound))
