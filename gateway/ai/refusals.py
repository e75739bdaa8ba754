"""Reads an endpoint's error: its real cause, and whether and when to try again.

Endpoints share neither a shape nor codes for errors, and a status often misleads. So the rules
look at all that was said. tests/ai/endpoint_answers.py has each endpoint's own.
"""

import re
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from gateway.ai.failures import (
    Flagged,
    MaxTokensRefused,
    ModelFailure,
    PromptTooLong,
    RequestRefused,
)
from gateway.base.outbound.client import Answer

_QUOTED_CHARACTERS = 300
_SEARCHED_BYTES = 16_000
# Groq has 498 for a tier that is full.
_PASSING_STATUSES = (408, 425, 429, 498)
_BAD_REQUEST = (400, 415, 422)

_BAD_KEY = "The endpoint refused the API key. Check api_key."
_NO_CREDIT = "The account at the endpoint has no credit left. Add credit, or raise its limit there."
_TOO_LONG = "The system prompt and the message do not fit the model's context. Enlarge it."
_ADVICE = {
    401: _BAD_KEY,
    402: _NO_CREDIT,
    403: "The endpoint does not allow this key to use the model. Check api_key and model.",
    404: "The endpoint has no such path or model. Check model, and that base_url ends in /v1.",
    429: "The endpoint's rate limit was reached.",
    **dict.fromkeys((498, 503, 529), "The endpoint is overloaded, or not ready."),
}


class _Rule(NamedTuple):
    statuses: tuple[int, ...]
    pattern: str
    kind: type[ModelFailure]
    advice: str


# The first that matches counts. Waiting mends none of them.
_OF_THE_ACCOUNT = (
    _Rule(
        (200, 400, 403, 429),
        r"insufficient_quota|credit.balance|billing_(hard_limit|not_active|error)"
        r"|spend_limit_(exceeded|reached)|organization_usage_limit_exceeded"
        r"|credits are depleted|specified (workspace )?API usage limits|key limit exceeded",
        ModelFailure,
        _NO_CREDIT,
    ),
    _Rule(
        (429,),
        r'"quotaId":\s*"\w*PerDay|free-models-per-day',
        ModelFailure,
        "The endpoint's daily quota is used up. Wait until tomorrow, or choose a larger plan.",
    ),
    _Rule(
        (400,), r"API_KEY_INVALID|API key (not valid|expired)|valid API key", ModelFailure, _BAD_KEY
    ),
    _Rule(
        (400, 403),
        r"unsupported_country|location is not supported",
        ModelFailure,
        "The endpoint does not serve the country that the gateway runs in.",
    ),
    _Rule(
        (400,),
        r"model_(not_found|decommissioned)|invalid.model|not a valid model|model not exist",
        ModelFailure,
        "The endpoint has no such model, or has retired it. Check model.",
    ),
)
_OF_THE_PROMPT = (
    _Rule(
        (400, 403),
        r"content_filter|content_policy_violation|flagged|content exists risk",
        Flagged,
        "The endpoint's content filter flagged the conversation. A person should answer it.",
    ),
    _Rule(
        (413, 429),
        r"request too large.{0,300}tokens per min",
        PromptTooLong,
        "The request alone is over the endpoint's rate limit of tokens a minute. "
        "Shorten system_prompt, lower max_tokens, or choose a larger plan.",
    ),
    _Rule(
        _BAD_REQUEST,
        r"unsupported.parameter.{0,20}\bmax_tokens|use .?max_completion_tokens"
        r'|"param":\s*"max_tokens",\s*"code":\s*"unsupported_parameter',
        MaxTokensRefused,
        "The model does not take max_tokens. Leave it empty.",
    ),
    _Rule(
        _BAD_REQUEST,
        r"unsupported.(value|parameter).{0,20}temperature|temperature.{0,5} is deprecated",
        RequestRefused,
        "The model does not take this temperature. Leave it empty.",
    ),
    _Rule(
        (*_BAD_REQUEST, 500),
        r"context[ _](length|size|window)|prompt is too long|token count|maximum model length",
        PromptTooLong,
        _TOO_LONG,
    ),
    _Rule(
        (413,),
        "",
        PromptTooLong,
        "The request is too large for the endpoint, or for the model's context. "
        "Shorten system_prompt.",
    ),
    _Rule(
        (404, 500),
        r"image.input|multimodal|mmproj",
        RequestRefused,
        "The model does not take pictures.",
    ),
    _Rule(
        _BAD_REQUEST,
        "",
        RequestRefused,
        "The endpoint refused the request. Check model, max_tokens and extra_body.",
    ),
)
_OF_THE_AUDIO = (
    _Rule((413,), "", RequestRefused, "The file is too large for the endpoint. Lower max_seconds."),
    _Rule(
        _BAD_REQUEST,
        "",
        RequestRefused,
        "The endpoint refused the audio or the request. Check model and language.",
    ),
)
CHAT_RULES = (*_OF_THE_ACCOUNT, *_OF_THE_PROMPT)
AUDIO_RULES = (*_OF_THE_ACCOUNT, *_OF_THE_AUDIO)

_AMOUNT = r"(\d{1,9}(?:\.\d{1,12})?) ?(ms|milli|s|m|h)"
_DELAY = re.compile(
    rf'(?:"retry_?Delay":\s*"|(?:try again|retry) (?:in|after) )((?:{_AMOUNT})+)', re.IGNORECASE
)
_SECONDS_IN = {"ms": 0.001, "milli": 0.001, "s": 1, "m": 60, "h": 3600}


def refusal_in(
    answer: Answer, api_key: str | None, rules: tuple[_Rule, ...]
) -> ModelFailure | None:
    """None for an answer that tells of no error."""
    error, status = _error_in(answer.body), answer.status
    if error is None and 200 <= status < 300:
        return None
    fields = error if isinstance(error, dict) else {"message": error}
    if status < 300 and isinstance(code := fields.get("code"), int) and 400 <= code < 600:
        status = code  # OpenRouter has answered 200 by the time that the model fails.
    whole = answer.body[:_SEARCHED_BYTES].decode(errors="replace")
    # OpenRouter quotes the input that it flagged, and a customer's words must not pick the rule.
    searched = re.sub(r'("flagged_input":\s*)"(?:[^"\\]|\\.)*"', r"\1", whole)
    said = quote(str(fields.get("message") or whole), api_key)
    for rule in rules:
        if status in rule.statuses and re.search(rule.pattern, searched, re.IGNORECASE):
            return rule.kind(f"HTTP {answer.status}: {rule.advice}", said=said)
    advice = _ADVICE.get(status, "The endpoint reported an error.")
    if 300 <= status < 400:
        advice = "The endpoint redirects. Give the address that it leads to as base_url."
    return ModelFailure(
        f"HTTP {answer.status}: {advice}",
        passing=status >= 500 or status in _PASSING_STATUSES,
        wait_seconds=max(answer.retry_after_seconds() or 0, _delay_in(searched)) or None,
        said=said,
    )


def quote(said: str, api_key: str | None) -> str | None:
    said = said.replace(api_key, "[api_key]") if api_key else said
    return " ".join(said[:_QUOTED_CHARACTERS].split()) or None


def _error_in(raw: bytes) -> Any:
    body = None
    with suppress(ValueError, RecursionError):
        body = msgspec.json.decode(raw)
    # Gemini wraps its error in a list.
    if not isinstance(body := _first(body), dict):
        return None
    choice = _first(body.get("choices"))
    if error := body.get("error") or (isinstance(choice, dict) and choice.get("error")):
        return error
    # Mistral and older versions of vLLM have its fields at the top.
    return body if body.get("object") == "error" else None


def _first(value: Any) -> Any:
    return value[0] if value and isinstance(value, list) else value


def _delay_in(text: str) -> float:
    """Such as `"retryDelay": "45s"`, `try again in 1m2.5s` or `retry after 6 seconds`."""
    delays = (re.findall(_AMOUNT, found[1].lower()) for found in _DELAY.finditer(text))
    return max((sum(float(n) * _SECONDS_IN[unit] for n, unit in d) for d in delays), default=0)
