"""What each endpoint answers, and what the gateway must make of it.

Statuses, codes and endings follow each endpoint's docs or source. Where those give no wording for
an error, it follows its users' public reports. A row is an answer, words of the cause (None: the
text is sent), and for a failure that passes, the seconds to wait (0: the usual wait).
"""

from tests.support.fake_model import completion


def ended(reason):
    return completion("We open at", reason)


def error(status, message, headers=None, **fields):
    return status, {"error": {"message": message, **fields}}, headers or {}


def google(status, message, name, *details):
    return status, [
        {"error": {"code": status, "message": message, "status": name, "details": details}}
    ]


def google_quota(quota_id):
    rpc = "type.googleapis.com/google.rpc."
    return google(
        429,
        "You exceeded your current quota, please check your plan and billing details.",
        "RESOURCE_EXHAUSTED",
        {"@type": rpc + "QuotaFailure", "violations": [{"quotaId": quota_id}]},
        {"@type": rpc + "RetryInfo", "retryDelay": "45s"},
    )


def flat(status, message, kind):
    return status, {"object": "error", "message": message, "type": kind}


MAX_TOKENS = error(
    400,
    "Unsupported parameter: 'max_tokens' is not supported with this model. "
    "Use 'max_completion_tokens' instead.",
    type="invalid_request_error",
    param="max_tokens",
    code="unsupported_parameter",
)
_FLAGGED = {"reasons": ["harassment"], "flagged_input": "my credit balance, you fool"}
_GROQ_LIMIT = {"type": "tokens", "code": "rate_limit_exceeded"}
_TPM = "for model `m` in organization `o` on tokens per minute (TPM): Limit 6000"

ANSWERS = {
    "OpenAI": [
        (ended("stop"), None),
        (ended("length"), "Raise max_tokens"),
        (ended("content_filter"), "content filter"),
        (ended("tool_calls"), "called a tool"),
        (ended("function_call"), "called a tool"),
        (completion(None, refusal="I can't help with that."), "refused to answer"),
        (error(429, "You exceeded your quota", type="insufficient_quota", code=None), "Add credit"),
        (error(429, "No credit", code="credit_balance_exhausted"), "Add credit"),
        (error(429, "Over the limit", code="project_spend_limit_exceeded"), "raise its limit"),
        (error(429, "Over the limit", code="organization_usage_limit_exceeded"), "raise its limit"),
        (error(429, "Rate limit reached. Please try again in 820ms."), "rate limit", 0.82),
        (error(429, "Request too large for m on tokens per min (TPM)"), "tokens a minute"),
        (error(400, "Too long", code="context_length_exceeded"), "model's context"),
        (error(400, "Unsupported value: 'temperature' does not support 0.2"), "this temperature"),
        (error(403, "Not supported", code="unsupported_country_region_territory"), "country"),
        (MAX_TOKENS, "does not take max_tokens"),
    ],
    "Azure OpenAI": [
        (error(400, "The response was filtered", code="content_filter", param="prompt"), "flagged"),
        ((200, {"choices": [{"finish_reason": "content_filter"}]}), "content filter"),
        (error(429, "Please retry after 6 seconds.", code="429"), "rate limit", 6),
        (error(404, "No such deployment", code="DeploymentNotFound"), "no such path or model"),
    ],
    "Gemini": [
        (ended("content_filter: RECITATION"), "content filter"),
        (ended("content_filter: PROHIBITED_CONTENT"), "content filter"),
        (ended("MAX_TOKENS"), "cut off"),
        (ended("OTHER"), "before the end"),
        (google_quota("GenerateRequestsPerMinutePerProjectPerModel-FreeTier"), "rate limit", 45),
        (google_quota("GenerateRequestsPerDayPerProjectPerModel-FreeTier"), "daily quota"),
        (google(400, "API key not valid.", "INVALID_ARGUMENT"), "Check api_key"),
        (google(400, "User location is not supported", "FAILED_PRECONDITION"), "country"),
        (google(503, "The model is overloaded.", "UNAVAILABLE"), "overloaded", 0),
    ],
    "Anthropic": [
        (ended("end_turn"), None),
        (ended("refusal"), "refused to answer"),
        (ended("model_context_window_exceeded"), "end of its context"),
        (ended("pause_turn"), "before the end"),
        (error(400, "Your credit balance is too low to access the Anthropic API."), "Add credit"),
        (error(400, "prompt is too long: 210000 tokens > 200000 maximum"), "model's context"),
        (error(413, "Request exceeds the maximum size", type="request_too_large"), "too large"),
        (error(429, "Limited", {"retry-after": "12"}, type="rate_limit_error"), "rate limit", 12),
        (error(529, "Overloaded", type="overloaded_error"), "overloaded", 0),
    ],
    "Mistral": [
        (ended("model_length"), "end of its context"),
        (ended("error"), "failed in the middle"),
        (completion([{"type": "thinking"}, {"type": "text", "text": "We open at"}]), None),
        (flat(400, "Invalid model: tiny", "invalid_model"), "no such model"),
        ((401, {"message": "Unauthorized"}), "Check api_key"),
    ],
    "DeepSeek": [
        (ended("insufficient_system_resource"), "stopped in the middle"),
        (ended("aborted"), "stopped in the middle"),
        (completion("We open at", reasoning_content="They ask when"), None),
        (error(402, "Insufficient Balance"), "Add credit"),
        (error(400, "Content Exists Risk"), "flagged"),
        (error(422, "Invalid Parameters"), "refused the request"),
        (error(503, "Server Overloaded"), "overloaded", 0),
    ],
    "Groq": [
        (error(413, f"Request too large {_TPM}, Requested 6294", **_GROQ_LIMIT), "tokens a minute"),
        (error(429, f"Rate limit {_TPM}. Try again in 1m2.5s.", **_GROQ_LIMIT), "rate limit", 62.5),
        (error(498, "Flex tier capacity exceeded", code="capacity_exceeded"), "overloaded", 0),
        (error(400, "No longer supported", code="model_decommissioned"), "retired"),
    ],
    "OpenRouter": [
        (error(403, "The model requires moderation", code=403, metadata=_FLAGGED), "flagged"),
        (error(402, "Insufficient credits", code=402), "Add credit"),
        (error(200, "Provider returned error", code=502), "reported an error", 0),
        ((200, {"choices": [{"error": {"code": 429, "message": "Busy"}}]}), "rate limit", 0),
    ],
    "vLLM": [
        (ended("abort"), "stopped in the middle"),
        (ended("repetition"), "repeating"),
        (flat(400, "This model's maximum context length is 4096", "BadRequestError"), "context"),
    ],
    "llama.cpp": [
        (error(400, "Too long", code=400, type="exceed_context_size_error"), "model's context"),
        (error(503, "Loading model", code=503, type="unavailable_error"), "not ready", 0),
    ],
    "Ollama": [
        (ended(None), None),
        (error(404, 'model "tiny" not found, try pulling it first'), "no such path or model"),
    ],
    "Other servers": [
        *((ended(name), None) for name in ("", "STOP", "eos", "eos_token", "stop_sequence")),
        *((ended(name), None) for name in ("COMPLETE", "normal", "end", "finished", "unknown")),
        *((ended(name), "cut off") for name in ("max_output_tokens", "token_limit", "ERROR_LIMIT")),
        *((ended(name), "content filter") for name in ("guardrail_intervened", "sensitive")),
        *(
            (ended(name), "stopped in the middle")
            for name in ("cancelled", "time_limit", "TIMEOUT")
        ),
        (ended("network_error"), "failed in the middle"),
    ],
}
# From a model that reads only text.
PICTURES_REFUSED = {
    "OpenAI": error(400, "Invalid content type. image_url is only supported by certain models."),
    "DeepSeek": error(400, "messages[1]: unknown variant `image_url`, expected `text`"),
    "OpenRouter": error(404, "No endpoints found that support image input", code=404),
    "vLLM": flat(400, "tiny is not a multimodal model", "BadRequestError"),
    "llama.cpp": error(500, "image input is not supported - hint: provide the mmproj", code=500),
}
