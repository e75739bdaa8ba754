"""Tells from `finish_reason` whether an answer is whole."""

import re

# Servers have many names for a normal end, so only those that tell of a fault are listed.
# The first that is found counts.
_CAUSES = {
    "model_length|context": (
        "The model was cut off at the end of its context. "
        "Lower history_messages, or shorten system_prompt."
    ),
    "length|max_?([a-z]+_)?tokens|token_limit|^(error_)?limit$|truncat": (
        "The model was cut off. Raise max_tokens, or ask for shorter answers in the prompt."
    ),
    "tool_?(call|use)|function_?call": (
        "The model called a tool, and the gateway runs none. Remove tools from extra_body."
    ),
    "filter|safety|recitation|block|blacklist|prohibited|spii|guardrail|moderat|sensitive|toxic": (
        "The endpoint's content filter stopped the answer."
    ),
    "refus": "The model refused to answer.",
    "insufficient_system_resource|abort|cancel|interrupt|time_?(out|limit)": (
        "The endpoint stopped in the middle of the answer."
    ),
    "repetition": "The model kept repeating itself, and was stopped.",
    "error|fail|malformed": "The model failed in the middle of its answer.",
    "^(other|language|pause_turn)$|incomplete|not_finished": (
        "The model stopped before the end of its answer."
    ),
}


def why_unfinished(finish_reason: str | None) -> str | None:
    reason = (finish_reason or "").strip().lower()[:100]
    return next((cause for pattern, cause in _CAUSES.items() if re.search(pattern, reason)), None)
