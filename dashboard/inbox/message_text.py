"""Shows WhatsApp's formatting. Every piece of the text is escaped before it gets a tag."""

import re

from markupsafe import Markup, escape

_TAGS = {"*": "strong", "_": "em", "~": "s"}
# Spans have a greatest length, so that a text full of open marks takes linear time.
_SPAN = re.compile(
    r"(?<!\w)(?P<link>https?://[^\s<>\"\u202a-\u202e\u2066-\u2069]+)"
    r"|`(?P<code>[^`\n]{1,1000})`"
    r"|(?<![^\W_])(?P<mark>[*_~])(?=\S)(?P<inner>(?:(?!(?P=mark))[^\n]){1,1000})(?<=\S)"
    r"(?P=mark)(?![^\W_])"
)
_BLOCK = re.compile(r"```(.+?)```", re.DOTALL)
_BULLET = re.compile(r"^[*-] (?=\S)", re.MULTILINE)
_QUOTE = re.compile(r"^> (.+)\n?", re.MULTILINE)
_ANY_MARK = re.compile(r"[*_~`>-]|://")
_PREVIEW_SOURCE = 1200
_LONGEST_FORMATTED = 8192


def unformatted(text: str) -> str:
    """The start of a text without its marks, for a preview."""
    start = text[:_PREVIEW_SOURCE]
    if not _ANY_MARK.search(start):
        return start
    # A cited line ends with its tag, not with a line break.
    return formatted(start).replace(Markup("</span>"), " ").striptags()


def formatted(text: str) -> Markup:
    """The rest of a very long text keeps its marks, so that a chat full of them is quick."""
    if len(text) > _LONGEST_FORMATTED:
        end = max(text.rfind(space, 0, _LONGEST_FORMATTED) for space in " \n") + 1
        return formatted(text[:end]) + text[end:]
    if not _ANY_MARK.search(text):
        return escape(text)
    parts = _BLOCK.split(text)
    return Markup().join(
        Markup("<code>{}</code>").format(part) if place % 2 else _lines(part)
        for place, part in enumerate(parts)
    )


def _lines(text: str) -> Markup:
    parts = _QUOTE.split(_BULLET.sub("• ", text))
    return Markup().join(
        Markup('<span class="cited">{}</span>').format(_spans(part)) if place % 2 else _spans(part)
        for place, part in enumerate(parts)
    )


def _spans(text: str) -> Markup:
    parts, done = [], 0
    for span in _SPAN.finditer(text):
        parts += [escape(text[done : span.start()]), _tagged(span)]
        done = span.end()
    return Markup().join([*parts, text[done:]])


def _tagged(span: re.Match[str]) -> Markup:
    if typed := span["link"]:
        link = typed.rstrip(".,;:!?'*" + ("" if "(" in typed else ")"))
        anchor = Markup('<a href="{0}" target="_blank" rel="noopener noreferrer">{0}</a>{1}')
        return anchor.format(link, typed[len(link) :])
    if span["code"]:
        return Markup("<code>{}</code>").format(span["code"])
    return Markup("<{0}>{1}</{0}>").format(_TAGS[span["mark"]], _spans(span["inner"]))
