"""Cuts a long text into messages, where a reader would pause."""

import re
import unicodedata

_FENCE = "```"
_BREAKS = tuple(map(re.compile, (r"\n\n", r"\n", r"[.!?؟।] |[。！？]", r"\s")))
_JOINER = "\u200d"


def split_text(text: str, most_bytes: int) -> list[str]:
    """Parts are measured in UTF-8, as Instagram does and as satisfies every other provider."""
    parts, rest = [], text.strip()
    while len(encoded := rest.encode()) > most_bytes:
        cut = _cut(rest, len(encoded[: most_bytes - len(_FENCE)].decode(errors="ignore")))
        part, rest = rest[:cut].rstrip(), rest[cut:]
        # A code block that is cut is closed, and opened again.
        if part.count(_FENCE) % 2 and _FENCE in rest:
            part, rest = part + _FENCE, _FENCE + rest
        parts.append(part)
        rest = rest.strip()
    return [*parts, rest] if rest else parts


def _cut(text: str, latest: int) -> int:
    for pattern in _BREAKS:
        if breaks := list(pattern.finditer(text, latest // 2, latest)):
            return breaks[-1].end()
    return next((at for at in range(latest, latest // 2, -1) if not _joins(text, at)), latest)


def _joins(text: str, at: int) -> bool:
    """Whether the characters around `at` are drawn as one, like a letter and its accent."""
    is_mark = unicodedata.category(text[at]) in ("Mn", "Mc", "Me", "Sk")
    return is_mark or _JOINER in text[at - 1 : at + 1]
