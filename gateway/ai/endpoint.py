"""One call to an OpenAI-compatible `/chat/completions`."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import msgspec
from msgspec import Struct

from gateway.ai import calls
from gateway.ai.config import Config
from gateway.ai.credentials import Credentials
from gateway.ai.endings import why_unfinished
from gateway.ai.failures import MaxTokensRefused, ModelFailure, Usage
from gateway.ai.learned import Learned
from gateway.ai.refusals import CHAT_RULES, quote, refusal_in
from gateway.base.outbound.client import Answer
from gateway.core.runtime import Runtime

# Estimates for an endpoint that does not count, so that the budget still holds.
_BYTES_A_TOKEN, _TOKENS_A_PICTURE = 4, 1000
_MALFORMED = "The endpoint's answer is not a chat completion. Check base_url."


class PromptMessage(Struct):
    role: Literal["system", "user", "assistant"]
    content: str
    # The id of a picture that the model may be shown.
    media_id: str | None = None
    # Those that it is shown, as data: URLs.
    pictures: tuple[str, ...] = ()


class Completion(NamedTuple):
    text: str
    usage: Usage
    duration_ms: int


class _Part(Struct):
    type: str = "text"
    text: str = ""


class _Message(Struct):
    content: str | list[_Part] | None = None
    refusal: Any = None


class _Choice(Struct):
    message: _Message | None = None
    finish_reason: str | None = None


class _Body(Struct):
    choices: list[_Choice] | None = None
    usage: Any = None


async def complete(
    runtime: Runtime, config: Config, prompt: Sequence[PromptMessage], learned: Learned
) -> Completion:
    """Gives a whole answer, or raises ModelFailure. Either way it may add to `learned`."""
    options, started = config.options, time.monotonic()
    answer = await calls.post(
        runtime,
        options.base_url,
        "/chat/completions",
        _request(config, prompt, learned),
        Credentials(config.api_key, config.headers),
        options.timeout_seconds,
    )
    refusal = refusal_in(answer, config.api_key, CHAT_RULES)
    if isinstance(refusal, MaxTokensRefused) and not learned.needs_max_completion_tokens:
        learned.needs_max_completion_tokens = True
        return await complete(runtime, config, prompt, learned)
    if refusal:
        raise refusal
    text, usage = _read(answer, config, prompt, learned)
    return Completion(text, usage, round((time.monotonic() - started) * 1000))


def _request(config: Config, prompt: Sequence[PromptMessage], learned: Learned) -> bytes:
    options = config.options
    tuning = {"temperature": options.temperature, "max_tokens": options.max_tokens}
    body = {name: value for name, value in tuning.items() if value is not None} | options.extra_body
    if learned.needs_max_completion_tokens and "max_tokens" in body:
        body.setdefault("max_completion_tokens", body.pop("max_tokens"))
    turns = [{"role": message.role, "content": _content(message)} for message in prompt]
    return msgspec.json.encode(body | {"model": options.model, "messages": turns, "stream": False})


def _content(message: PromptMessage) -> str | list[dict[str, Any]]:
    pictures = [{"type": "image_url", "image_url": {"url": url}} for url in message.pictures]
    return [{"type": "text", "text": message.content}, *pictures] if pictures else message.content


def _read(
    answer: Answer, config: Config, prompt: Sequence[PromptMessage], learned: Learned
) -> tuple[str, Usage]:
    body = _Body()
    with suppress(ValueError, RecursionError):
        body = msgspec.json.decode(answer.body, type=_Body)
    choice = body.choices[0] if body.choices else _Choice()
    message = choice.message or _Message()
    ending = "refusal" if message.refusal else choice.finish_reason
    cause = why_unfinished(ending)
    # An answer that a filter stopped may have no message at all.
    if choice.message is None and not cause:
        said = quote(answer.body.decode(errors="replace"), config.api_key)
        raise ModelFailure(_MALFORMED, said=said)
    text = message.content or ""
    if isinstance(text, list):
        text = "".join(part.text for part in text if part.type == "text")
    asked = "\n".join(each.content for each in prompt)
    if read := _counted(body.usage, "prompt_tokens"):
        learned.note_prompt(asked, read)
    else:
        read = _estimate(asked) + _TOKENS_A_PICTURE * sum(len(each.pictures) for each in prompt)
    written = _counted(body.usage, "completion_tokens") or _estimate(text)
    # Gemini counts thinking in the total alone.
    usage = Usage(read, max(written, _counted(body.usage, "total_tokens") - read))
    if cause:
        said = quote(str(message.refusal or f"finish_reason: {ending}"), config.api_key)
        raise ModelFailure(cause, said=said, usage=usage)
    return text, usage


def _counted(usage: Any, name: str) -> int:
    count = usage.get(name) if isinstance(usage, dict) else None
    return count if isinstance(count, int) and 0 < count < 10**9 else 0


def _estimate(text: str) -> int:
    return -(-len(text.encode()) // _BYTES_A_TOKEN)
