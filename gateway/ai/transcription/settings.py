"""An account's settings for transcription."""

import re
from typing import Any

from msgspec.structs import asdict, replace

from gateway.ai import validation
from gateway.ai.endpoint_settings import EndpointSettings
from gateway.ai.transcription.config import (
    NewTranscriptionSettings,
    TranscriptionOptions,
    TranscriptionSettings,
    load_config,
)
from gateway.base.errors import Detail
from gateway.base.headers import masked
from gateway.db.tables.transcription import transcription_settings
from gateway.db.transaction import Record, Transaction
from gateway.model.caller import Caller

# Endpoints take the language alone, so a region, as in pt-BR, is dropped.
_LANGUAGE = re.compile(r"([a-z]{2,3})(?:[-_][a-z0-9]{2,8})*")


class _Settings(EndpointSettings[TranscriptionSettings]):
    purpose, action = "Setting up transcription", "transcription.updated"
    table, options, new = transcription_settings, TranscriptionOptions, NewTranscriptionSettings

    def shown(self, tx: Transaction, account: Record) -> TranscriptionSettings:
        config = load_config(tx, account.id)
        return TranscriptionSettings(
            **asdict(config.options),
            has_api_key=config.api_key is not None,
            headers=masked(config.headers),
            seconds_used_today=config.seconds_used_today,
            last_error=config.last_error,
        )

    def checked(self, tx: Transaction, caller: Caller, account_id: str, new: Any) -> Any:
        details: list[Detail] = []
        read = validation.reader(details)
        language = read("language", _language, new.language or "") or None
        return validation.checked_endpoint(replace(new, language=language), details)

    def before_saving(self, tx: Transaction, account_id: str, new: Any) -> dict[str, Any]:
        return {"last_error": None}


TRANSCRIPTION_SETTINGS = _Settings()


def _language(typed: str) -> str:
    if typed.lower() in ("", "auto"):
        return ""
    if not (language := _LANGUAGE.fullmatch(typed.lower())):
        raise ValueError("Give a language's code, such as en or pt, or none to have it detected.")
    return language[1]
