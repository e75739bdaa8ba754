"""An account's settings for AI replies."""

from typing import Any

from msgspec.structs import asdict, replace
from sqlalchemy import update

from gateway.ai import cancellation, validation
from gateway.ai.config import Config, load_config
from gateway.ai.endpoint_settings import EndpointSettings
from gateway.ai.learned import Learned
from gateway.ai.options import AiSettings, NewAiSettings, Options
from gateway.base.headers import masked
from gateway.db.tables.accounts import accounts
from gateway.db.tables.ai import ai_settings
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller


class _Settings(EndpointSettings[AiSettings]):
    purpose, action = "Setting up AI replies", "ai.updated"
    table, options, new = ai_settings, Options, NewAiSettings

    def shown(self, tx: Transaction, account: Record) -> AiSettings:
        config = load_config(tx, account.id)
        return AiSettings(
            **asdict(config.options),
            enabled=account.ai_enabled,
            has_api_key=config.api_key is not None,
            headers=masked(config.headers),
            tokens_used_today=config.tokens_used_today,
            warnings=config.learned.warnings(),
        )

    def checked(self, tx: Transaction, caller: Caller, account_id: str, new: Any) -> NewAiSettings:
        return validation.checked(tx, caller, account_id, new)

    def before_saving(self, tx: Transaction, account_id: str, new: Any) -> dict[str, Any]:
        tx.execute(update(accounts).filter_by(id=account_id).values(ai_enabled=new.enabled))
        if not new.enabled:
            cancellation.stop_replies(tx, account_id, None, "AI replies were switched off.")
        return {"learned": self.next_config(tx, account_id, new).learned}

    def next_config(self, tx: Transaction, account_id: str, new: NewAiSettings) -> Config:
        options = self.options_in(new)
        learned = _still_true(load_config(tx, account_id), options)
        api_key, headers = self.credentials(tx, account_id, new)[1]
        return Config(options, api_key, learned=learned, headers=headers)


AI_SETTINGS = _Settings()


def _still_true(stored: Config, new: Options) -> Learned:
    old, learned = stored.options, stored.learned
    if not new.has_model_of(old):
        return Learned()
    if (new.system_prompt, new.history_messages) != (old.system_prompt, old.history_messages):
        learned = replace(learned, prompt_cut_to=None)
    return learned if new.vision else replace(learned, refused_pictures=False)
