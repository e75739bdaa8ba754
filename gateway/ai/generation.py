"""Asks the model, and makes of its answer a text that a customer may see."""

from collections.abc import Sequence
from typing import NamedTuple

from gateway.ai.config import Config
from gateway.ai.endpoint import (
    Completion,
    ModelFailure,
    PromptMessage,
    PromptTooLong,
    Usage,
    complete,
)
from gateway.ai.prompt import newer_half, prompt_of
from gateway.ai.text.cleanup import take_signal, without_reasoning
from gateway.ai.text.markdown import from_markdown
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record

MAX_REPLY_CHARACTERS = 16_000

# What was cut off may be reasoning whose closing tag never came.
_UNFINISHED = {
    "length": "The model was cut off. Raise max_tokens, or ask for shorter answers in the prompt.",
    "content_filter": "The endpoint's content filter stopped the answer.",
    "error": "The model failed in the middle of its answer.",
}


class Written(NamedTuple):
    # Empty only with `handover`.
    text: str
    handover: bool
    usage: Usage
    duration_ms: int


async def write(
    runtime: Runtime, account: Record, config: Config, history: Sequence[PromptMessage]
) -> Written:
    """Raises ModelFailure."""
    completion = await _complete_what_fits(runtime, config, history)
    usage, options = completion.usage, config.options
    if cause := _UNFINISHED.get(completion.finish_reason or ""):
        raise ModelFailure(cause, usage=usage)
    text, signalled = take_signal(without_reasoning(completion.text))
    if len(text) <= MAX_REPLY_CHARACTERS:
        try:
            text = from_markdown(text, styled=account.provider != "instagram")
        except RecursionError:
            raise ModelFailure("The answer's Markdown is nested too deeply.", usage=usage) from None
    # A table grows as it is written out.
    if len(text) > MAX_REPLY_CHARACTERS:
        cause = f"The answer is over {MAX_REPLY_CHARACTERS} characters. Ask for shorter ones."
        raise ModelFailure(cause, usage=usage)
    handover = signalled and options.handover_by_model
    if handover:
        text = options.handover_message or text
    elif not text:
        raise ModelFailure("The model's answer is empty, or holds only reasoning.", usage=usage)
    return Written(text, handover, usage, completion.duration_ms)


async def _complete_what_fits(
    runtime: Runtime, config: Config, history: Sequence[PromptMessage]
) -> Completion:
    """Or one long message would silence its chat for as long as it is in the history."""
    while len(history) > 1:
        try:
            return await complete(runtime, config, prompt_of(config.options, history))
        except PromptTooLong:
            history = newer_half(history)
    return await complete(runtime, config, prompt_of(config.options, history))
