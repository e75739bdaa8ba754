"""Tries a prompt: the model is asked as for a real message, and nothing is sent."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from gateway.ai import limits
from gateway.ai.audience import asks_for_a_person
from gateway.ai.endpoint import PromptMessage
from gateway.ai.failures import ModelFailure, Usage
from gateway.ai.generation import Written, write
from gateway.ai.reply_messages import parts_for
from gateway.ai.settings import AI_SETTINGS
from gateway.base.errors import Conflict, Invalid
from gateway.base.inputs import Input
from gateway.core.accounts.queries import find_account
from gateway.core.runtime import Runtime
from gateway.model.caller import Caller

_Text = Annotated[str, Meta(min_length=1, max_length=16_000)]


class EarlierMessage(Input):
    role: Literal["user", "assistant"]
    content: _Text


class Trial(Input, kw_only=True):
    message: _Text
    history: Annotated[list[EarlierMessage], Meta(max_length=200)] = field(default_factory=list)
    settings: Annotated[
        dict[str, Any], Meta(description="Overrides the saved settings for this request only.")
    ] = field(default_factory=dict)


class TrialResult(Struct, kw_only=True):
    text: str
    # The messages that the text would be sent as.
    parts: list[str]
    handover: Literal["keyword", "model"] | None
    model: str
    prompt_tokens: int
    completion_tokens: int
    duration_ms: int
    warnings: list[str]


async def try_prompt(
    runtime: Runtime, caller: Caller, account_id: str, trial: Trial
) -> TrialResult:
    """Works while the AI is off. Raises Invalid, or Conflict with what the endpoint said."""
    db = runtime.db
    changes = trial.settings | {"enabled": True}
    new = await db.read(AI_SETTINGS.with_changes, caller, account_id, changes)
    account = await db.read(find_account, caller, account_id)
    if not trial.message.strip():
        raise Invalid.field("message", "Give a message, as a customer would write it.")
    new = await AI_SETTINGS.verify(runtime, caller, account_id, new)
    config = await db.read(AI_SETTINGS.next_config, account_id, new)
    by_keyword = asks_for_a_person(config.options, trial.message)
    written = Written(config.options.handover_message, True, Usage(), 0)
    if not by_keyword:
        history = [PromptMessage(each.role, each.content) for each in trial.history]
        history.append(PromptMessage("user", trial.message))
        try:
            written = await write(runtime, account, config, history)
        except ModelFailure as failure:
            if failure.usage:
                await db.write(limits.spend, account_id, failure.usage)
            raise Conflict("AI_ENDPOINT_FAILED", failure.in_full()) from None
        await db.write(limits.spend, account_id, written.usage)
    return TrialResult(
        text=written.text,
        parts=parts_for(account, written.text),
        handover="keyword" if by_keyword else "model" if written.handover else None,
        model=config.options.model,
        duration_ms=written.duration_ms,
        warnings=list(written.warnings),
        **written.usage._asdict(),
    )
