"""Reads an account's AI settings for the gateway's own work."""

from dataclasses import dataclass, field

import msgspec
from sqlalchemy import bindparam, select

from gateway.ai.credentials import credentials_in
from gateway.ai.learned import Learned
from gateway.ai.options import Options
from gateway.db.tables.ai import ai_settings
from gateway.db.transaction import Transaction

_BY_ACCOUNT = select(ai_settings).where(ai_settings.c.account_id == bindparam("account_id"))


@dataclass(frozen=True)
class Config:
    options: Options
    api_key: str | None = field(default=None, repr=False)
    tokens_used_today: int = 0
    learned: Learned = field(default_factory=Learned)
    headers: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def is_over_budget(self) -> bool:
        budget = self.options.daily_token_budget
        return budget is not None and self.tokens_used_today >= budget


def load_config(tx: Transaction, account_id: str) -> Config:
    """The defaults, for an account that has saved nothing."""
    if not (row := tx.first(_BY_ACCOUNT, {"account_id": account_id})):
        return Config(Options(base_url="", model=""))
    options = msgspec.convert(row.options, Options)
    api_key, headers = credentials_in(tx, row)
    used = row.tokens_used if row.usage_day == today(tx, options) else 0
    return Config(options, api_key, used, msgspec.convert(row.learned or {}, Learned), headers)


def today(tx: Transaction, options: Options) -> str:
    return options.local_time(tx.now).date().isoformat()
