"""Accounts as the API takes and shows them."""

from typing import Annotated, Any

from cryptography.exceptions import InvalidTag
from msgspec import UNSET, Meta, Struct, UnsetType, field

from gateway.base import clock
from gateway.base.inputs import Input
from gateway.base.keys import Keys
from gateway.connectors.base import ProviderConfig, ProviderName
from gateway.connectors.providers import PROVIDERS
from gateway.db.pages import view_of
from gateway.db.transaction import Record, Transaction
from gateway.model.updates import AccountStatus

Name = Annotated[str, Meta(min_length=1, max_length=120)]
RateLimit = Annotated[int, Meta(ge=1, le=60_000, description="Null: the provider's default.")]
CallMessage = Annotated[str, Meta(max_length=4096, description="Sent to a rejected caller.")]
Keywords = Annotated[list[Annotated[str, Meta(max_length=60)]], Meta(max_length=50)]
Country = Annotated[
    str,
    Meta(
        min_length=1, description="The country of numbers without a country code.", examples=["BR"]
    ),
]


class NewAccount(Input):
    name: Name
    provider: ProviderName = "linked"
    config: dict[str, Any] | None = None
    sends_per_minute: RateLimit | None = None
    default_country: Country | None = None
    reject_calls: bool = False
    reject_calls_message: CallMessage | None = None
    opt_out_keywords: Keywords = field(default_factory=list)
    opt_in_keywords: Keywords = field(default_factory=list)


class AccountChanges(Input):
    name: Name | UnsetType = UNSET
    # Merged into the stored one, so that secrets need not be sent again.
    config: dict[str, Any] | UnsetType = UNSET
    sends_per_minute: RateLimit | UnsetType | None = UNSET
    default_country: Country | UnsetType | None = UNSET
    reject_calls: bool | UnsetType = UNSET
    reject_calls_message: CallMessage | UnsetType | None = UNSET
    opt_out_keywords: Keywords | UnsetType = UNSET
    opt_in_keywords: Keywords | UnsetType = UNSET


class Account(Struct, kw_only=True):
    id: str
    name: str
    provider: ProviderName
    status: AccountStatus
    status_since: clock.Timestamp
    phone_number: str | None
    last_error: str | None
    # What needs an admin, though the account works.
    warnings: list[str]
    token_expires_at: clock.Timestamp | None
    config: dict[str, Any]
    # To paste into Meta's console. Null on other providers.
    callback_url: str | None
    verify_token: str | None
    sends_per_minute: int | None
    default_country: str | None
    reject_calls: bool
    reject_calls_message: str | None
    opt_out_keywords: list[str]
    opt_in_keywords: list[str]
    created_at: clock.Timestamp
    updated_at: clock.Timestamp


class QrCode(Struct):
    qr: str
    expires_at: clock.Timestamp


def config_of(keys: Keys, account: Record) -> ProviderConfig:
    return keys.unseal(account.sealed_config, PROVIDERS[account.provider].config)


def readable_config(keys: Keys, account: Record) -> ProviderConfig | None:
    """None for a damaged config, so that one account cannot break a loop over all of them."""
    try:
        return config_of(keys, account)
    except (InvalidTag, ValueError):
        return None


def account_view(tx: Transaction, account: Record) -> Account:
    callback = PROVIDERS[account.provider].callback(tx.settings, tx.keys)
    return view_of(
        Account,
        account,
        warnings=account.warnings or [],
        config=(readable_config(tx.keys, account) or ProviderConfig()).public(),
        callback_url=callback.url if callback else None,
        verify_token=callback.verify_token if callback else None,
        reject_calls=bool(account.reject_calls),
        opt_out_keywords=account.opt_out_keywords or [],
        opt_in_keywords=account.opt_in_keywords or [],
    )
