"""Tells from `finish_reason` whether an answer is whole."""

import re

# Any other ending counts as cut off: half a sentence, or reasoning, must not reach a customer.
_WHOLE = ("", "stop", "stop_sequence", "end_turn", "eos", "eos_token", "complete", "completed")
_CAUSES = {
    "length|max_tokens": (
        "The model was cut off. Raise max_tokens, or ask for shorter answers in the prompt."
    ),
    "model_length|model_context_window_exceeded": (
        "The model was cut off at the end of its context. "
        "Lower history_messages, or shorten system_prompt."
    ),
    "content_filter.*|safety|recitation|blocklist|prohibited_content|spii": (
        "The endpoint's content filter stopped the answer."
    ),
    "refusal": "The model refused to answer.",
    "tool_calls|tool_use|.*function_call.*": (
        "The model called a tool, and the gateway runs none. Take tools out of extra_body."
    ),
    "insufficient_system_resource|abort|aborted": "The endpoint broke off the answer.",
    "repetition": "The model kept repeating itself, and was stopped.",
    "error": "The model failed in the middle of its answer.",
}


def why_unfinished(finish_reason: str | None) -> str | None:
    if (reason := (finish_reason or "").strip().lower()) in _WHOLE:
        return None
    causes = (cause for pattern, cause in _CAUSES.items() if re.fullmatch(pattern, reason[:100]))
    return next(causes, "The model stopped before the end of its answer.")
