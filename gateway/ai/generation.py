"""Asks the model, and makes of its answer a text that a customer may see."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from gateway.ai import limits
from gateway.ai.config import Config
from gateway.ai.endpoint import Completion, PromptMessage, complete
from gateway.ai.failures import Flagged, ModelFailure, PromptTooLong, RequestRefused, Usage
from gateway.ai.learned import Learned
from gateway.ai.pictures import with_pictures
from gateway.ai.prompt import newer_half, prompt_of
from gateway.ai.text.cleanup import take_signal, without_reasoning
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record
from gateway.model.text.markdown import from_markdown

MAX_REPLY_CHARACTERS = 16_000


class Written(NamedTuple):
    # Empty only with `handover`.
    text: str
    handover: bool
    usage: Usage
    duration_ms: int
    warnings: Sequence[str] = ()


async def write(
    runtime: Runtime, account: Record, config: Config, history: Sequence[PromptMessage]
) -> Written:
    """Raises ModelFailure."""
    learned = replace(config.learned)
    try:
        completion = await _complete(runtime, account, config, history, learned)
    except ModelFailure:
        await _remember(runtime, account, config, learned)
        raise
    await _remember(runtime, account, config, learned)
    usage, options = completion.usage, config.options
    text, signalled = take_signal(without_reasoning(completion.text))
    if len(text) <= MAX_REPLY_CHARACTERS:
        text = from_markdown(text, styled=account.provider != "instagram")
    # A table grows as it is written out.
    if len(text) > MAX_REPLY_CHARACTERS:
        cause = f"The answer is over {MAX_REPLY_CHARACTERS} characters. Ask for shorter ones."
        raise ModelFailure(cause, usage=usage)
    handover = signalled and options.handover_by_model
    if handover:
        text = options.handover_message or text
    elif not text:
        raise ModelFailure("The model's answer is empty, or holds only reasoning.", usage=usage)
    return Written(text, handover, usage, completion.duration_ms, learned.warnings())


async def _remember(runtime: Runtime, account: Record, config: Config, learned: Learned) -> None:
    if learned != config.learned:
        await runtime.db.write_unflushed(limits.remember, account, config.options, learned)


async def _complete(
    runtime: Runtime,
    account: Record,
    config: Config,
    history: Sequence[PromptMessage],
    learned: Learned,
) -> Completion:
    """Pictures are offered each time, or one that a model refuses would end vision for all."""
    seen = await with_pictures(runtime.db, account.id, history) if config.options.vision else ()
    if not any(message.pictures for message in seen):
        return await _complete_what_fits(runtime, config, history, learned)
    try:
        completion = await _complete_what_fits(runtime, config, seen, learned)
    except RequestRefused as refusal:
        # Endpoints word it in many ways. That the text alone passes is the proof.
        completion = await _complete_what_fits(runtime, config, history, learned)
        learned.refused_pictures |= not isinstance(refusal, Flagged)
    else:
        learned.refused_pictures = False
    return completion


async def _complete_what_fits(
    runtime: Runtime, config: Config, history: Sequence[PromptMessage], learned: Learned
) -> Completion:
    """Or one long message would silence its chat for as long as it is in the history."""
    while len(history) > 1:
        try:
            return await complete(runtime, config, prompt_of(config.options, history), learned)
        except PromptTooLong:
            history = newer_half(history)
    return await complete(runtime, config, prompt_of(config.options, history), learned)
