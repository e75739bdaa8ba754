"""An account's transcription settings, as they are stored and as the API takes and shows them."""

from dataclasses import dataclass, field
from typing import Annotated

import msgspec
from msgspec import UNSET, Meta
from sqlalchemy import bindparam, select, update

from gateway.ai.credentials import credentials_in
from gateway.ai.options import IGNORED, ApiKey, BaseUrl, Headers, ModelName, ShownHeaders
from gateway.base import clock
from gateway.base.inputs import Input
from gateway.db.tables.transcription import transcription_settings
from gateway.db.transaction import Transaction

_BY_ACCOUNT = select(transcription_settings).filter_by(account_id=bindparam("account_id"))


class TranscriptionOptions(Input, kw_only=True):
    """docs/transcription.md describes each."""

    enabled: bool
    base_url: BaseUrl
    model: ModelName
    language: Annotated[str, Meta(max_length=35, examples=["pt"])] | None = None
    groups: bool = True
    max_seconds: Annotated[int, Meta(ge=1, le=3600)] = 600
    daily_minutes_budget: Annotated[int, Meta(ge=1, le=10**7)] | None = 600
    timeout_seconds: Annotated[int, Meta(ge=1, le=600)] = 120


class TranscriptionSettings(TranscriptionOptions, kw_only=True):
    has_api_key: bool
    headers: ShownHeaders
    seconds_used_today: int
    last_error: str | None


class NewTranscriptionSettings(TranscriptionOptions, kw_only=True):
    api_key: ApiKey = UNSET
    headers: Headers = UNSET
    has_api_key: Annotated[bool, IGNORED] = False
    seconds_used_today: Annotated[int, IGNORED] = 0
    last_error: Annotated[str, IGNORED] | None = None


@dataclass(frozen=True)
class Config:
    options: TranscriptionOptions
    api_key: str | None = field(default=None, repr=False)
    seconds_used_today: int = 0
    last_error: str | None = None
    headers: dict[str, str] = field(default_factory=dict, repr=False)

    def has_room_for(self, seconds: int) -> bool:
        minutes = self.options.daily_minutes_budget
        return minutes is None or self.seconds_used_today + seconds <= minutes * 60


def load_config(tx: Transaction, account_id: str) -> Config:
    """The defaults, for an account that has saved nothing."""
    if not (row := tx.first(_BY_ACCOUNT, {"account_id": account_id})):
        return Config(TranscriptionOptions(enabled=False, base_url="", model=""))
    api_key, headers = credentials_in(tx, row)
    return Config(
        msgspec.convert(row.options, TranscriptionOptions),
        api_key,
        row.seconds_used if row.usage_day == today(tx) else 0,
        row.last_error,
        headers,
    )


def spend(tx: Transaction, account_id: str, seconds: int) -> None:
    """Negative seconds are given back."""
    used = max(load_config(tx, account_id).seconds_used_today + seconds, 0)
    change_config(tx, account_id, usage_day=today(tx), seconds_used=used)


def change_config(tx: Transaction, account_id: str, **values: object) -> None:
    tx.execute(update(transcription_settings).filter_by(account_id=account_id).values(values))


def today(tx: Transaction) -> str:
    return clock.iso(tx.now)[:10]
