"""One call to an OpenAI-compatible `/chat/completions`."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import msgspec
from msgspec import Struct

from gateway import __version__
from gateway.ai.config import Config
from gateway.base.outbound.client import Answer
from gateway.base.outbound.failures import NoAnswer
from gateway.core.runtime import Runtime

_MOST_BYTES = 2 << 20
_QUOTED_CHARACTERS = 300
_BYTES_A_TOKEN = 4
_PASSING_STATUSES = (408, 425, 429)
_ADVICE = {
    400: "The endpoint refused the request. Check model, max_tokens and extra_body.",
    401: "The endpoint refused the API key. Check api_key.",
    402: "The account at the endpoint has no credit left.",
    403: "The endpoint does not allow this key to use the model. Check api_key and model.",
    404: "The endpoint knows no such path or model. Check model, and that base_url ends in /v1.",
    429: "The endpoint's rate limit was reached.",
}
# Servers share no code for it, but they name the context or the prompt's length.
_TOO_LONG = re.compile(r"(?i)context[ _](length|size|window)|prompt is too long|token count")
_MALFORMED = "The endpoint's answer is not a chat completion. Check base_url."


class PromptMessage(Struct):
    role: Literal["system", "user", "assistant"]
    content: str


class Usage(NamedTuple):
    prompt_tokens: int = 0
    completion_tokens: int = 0


class Completion(NamedTuple):
    text: str
    finish_reason: str | None
    usage: Usage
    duration_ms: int


class ModelFailure(Exception):
    """Its text is the gateway's own and goes into events. `said` is for admins alone."""

    def __init__(
        self,
        cause: str,
        *,
        passing: bool = False,
        wait_seconds: float | None = None,
        said: str | None = None,
        usage: Usage | None = None,
    ) -> None:
        super().__init__(cause)
        self.passing, self.wait_seconds, self.said, self.usage = passing, wait_seconds, said, usage


class PromptTooLong(ModelFailure):
    pass


class _Part(Struct):
    type: str = "text"
    text: str = ""


class _Message(Struct):
    content: str | list[_Part] | None = None


class _Choice(Struct):
    message: _Message | None = None
    finish_reason: str | None = None
    error: Any = None


class _Body(Struct):
    choices: list[_Choice] | None = None
    usage: Any = None
    error: Any = None
    message: Any = None


async def complete(runtime: Runtime, config: Config, prompt: Sequence[PromptMessage]) -> Completion:
    """Raises ModelFailure."""
    options = config.options
    tuning = {"temperature": options.temperature, "max_tokens": options.max_tokens}
    body = {name: value for name, value in tuning.items() if value is not None}
    request = body | options.extra_body | {"model": options.model, "messages": prompt}
    headers = {"Content-Type": "application/json", "User-Agent": f"WhatsAppGateway/{__version__}"}
    if config.api_key:
        headers["Authorization"] = f"Bearer {config.api_key}"
    address, mark, query = options.base_url.partition("?")
    started = time.monotonic()
    try:
        answer = await runtime.outbound.request(
            "POST",
            f"{address}/chat/completions{mark}{query}",
            guard=runtime.settings.private_targets,
            seconds=options.timeout_seconds,
            max_bytes=_MOST_BYTES,
            headers=headers,
            body=msgspec.json.encode(request | {"stream": False}),
        )
    except NoAnswer as error:
        raise ModelFailure(str(error), passing=error.cause not in ("blocked", "tls")) from None
    return _read(answer, config, prompt, round((time.monotonic() - started) * 1000))


def _read(
    answer: Answer, config: Config, prompt: Sequence[PromptMessage], duration_ms: int
) -> Completion:
    body = _Body()
    with suppress(ValueError, RecursionError):
        body = msgspec.json.decode(answer.body, type=_Body)
    choice = body.choices[0] if body.choices else _Choice()
    error = body.error or choice.error
    if error or not 200 <= answer.status < 300:
        raise _refusal(answer, config, error or body.message)
    if choice.message is None:
        raise ModelFailure(_MALFORMED, said=_quote(answer.body.decode(errors="replace"), config))
    text = choice.message.content or ""
    if isinstance(text, list):
        text = "".join(part.text for part in text if part.type == "text")
    usage = Usage(
        _tokens(body.usage, "prompt_tokens", "".join(message.content for message in prompt)),
        _tokens(body.usage, "completion_tokens", text),
    )
    return Completion(text, choice.finish_reason, usage, duration_ms)


def _refusal(answer: Answer, config: Config, error: Any) -> ModelFailure:
    fields = error if isinstance(error, dict) else {"message": error}
    status, code = answer.status, fields.get("code")
    if code == "insufficient_quota":
        status = 402  # OpenAI sends it as a 429, but waiting does not help.
    elif status < 300 and isinstance(code, int) and 400 <= code < 600:
        status = code  # OpenRouter has answered 200 by the time that the model fails.
    said = _quote(str(fields.get("message") or answer.body.decode(errors="replace")), config)
    if status == 413 or (status in (400, 422) and _TOO_LONG.search(f"{code} {said}")):
        cause = "The system prompt and the message do not fit the model's context. Enlarge it."
        return PromptTooLong(f"HTTP {answer.status}: {cause}", said=said)
    advice = _ADVICE.get(status, "The endpoint reported an error.")
    if 300 <= status < 400:
        advice = "The endpoint redirects. Give the address that it leads to as base_url."
    return ModelFailure(
        f"HTTP {answer.status}: {advice}",
        passing=status >= 500 or status in _PASSING_STATUSES,
        wait_seconds=answer.retry_after_seconds(),
        said=said,
    )


def _quote(said: str, config: Config) -> str | None:
    said = said.replace(config.api_key, "[api_key]") if config.api_key else said
    return " ".join(said[:_QUOTED_CHARACTERS].split()) or None


def _tokens(usage: Any, name: str, text: str) -> int:
    """An estimate where the endpoint does not count, so that the budget still holds."""
    counted = usage.get(name) if isinstance(usage, dict) else None
    if isinstance(counted, int) and 0 < counted < 10**9:
        return counted
    return -(-len(text.encode()) // _BYTES_A_TOKEN)
