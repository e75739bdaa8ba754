"""Turns what Chatwoot's editor writes into WhatsApp's text.

The editor adds Markdown's marks for styles and links, and escapes nothing. So only those marks are
read. What looks like a list, a heading or an escape is what the agent typed.
"""

import re

from markdown_it import MarkdownIt
from markdown_it.rules_inline import StateInline

from gateway.model.text.markdown import unread_bold

_MARKS = {"**": "*", "*": "_", "~~": "~"}
_BETWEEN_PARAGRAPHS = re.compile(r"(```[^`]+```|\n{2,})")
_VERBATIM = re.compile(r"`[^`\n]+`|://\S*[^\s*~.,;:!?)]")
_LINK = re.compile(
    r"`[^`\n]+`|<(?:mailto:|tel:|(?=https?://))(?P<bare>[^\s<>]+)>"
    r"|!?\[(?P<label>[^\[\]\n]*)]\((?:mailto:|tel:|(?=https?://))(?P<url>(?:\\.|[^\s()\\])+)\)"
)


def from_editor(content: str, *, styled: bool = True) -> str:
    # Older versions leave the backslash of a line break in the webhook.
    pieces = _BETWEEN_PARAGRAPHS.split(re.sub(r"\\?\r?\n", "\n", content))
    pieces[::2] = (_styles(_LINK.sub(_link, each), styled) for each in pieces[::2])
    return "".join(pieces).strip()


def _link(found: re.Match[str]) -> str:
    if not found["url"]:
        return found["bare"] or found[0]
    label, url = found["label"], re.sub(r"\\(.)", r"\1", found["url"])
    return url if label.rstrip("/") in ("", url.rstrip("/")) else f"{label} ({url})"


def _styles(paragraph: str, styled: bool) -> str:
    # The text outside any style, and then the text so far of each open one.
    texts = [""]
    tokens = _PARSER.parseInline(paragraph)[0].children or []
    for place, token in enumerate(tokens):
        if token.nesting == 1:
            texts.append("")
        elif token.nesting == -1:
            inner = texts.pop()
            before = next((text[-1] for text in reversed(texts) if text), "")
            following = tokens[place + 1 : place + 2]
            after = following[0].content[:1] if following else ""
            if _is_typed(token.markup, before, inner, after):
                texts[-1] += token.markup + inner + token.markup
            else:
                texts[-1] += _marked(inner, _MARKS[token.markup] * styled)
        elif token.type == "text":
            texts[-1] += unread_bold(token.content, "*" * styled)
        else:
            texts[-1] += token.content
    return texts[0]


def _is_typed(mark: str, before: str, inner: str, after: str) -> bool:
    """Whether the marks are part of the text, as in __init__, 2*3*4, *123*4# and COUNT(*)."""
    if mark not in _MARKS or _is_in_word(before):
        return True
    is_code = before in (")", "]") or after in ("+", "#") or re.match(r"[),;]|\.\w", inner)
    return mark == "*" and bool(is_code or _is_in_word(after))


def _is_in_word(character: str) -> bool:
    """Scripts from Thai on, such as Chinese, may have no space before a styled word."""
    return character.isalnum() and character < "\N{THAI CHARACTER KO KAI}"


def _marked(text: str, mark: str) -> str:
    """WhatsApp's styles end with the line, and take no space inside their marks."""
    return re.sub(r"\S(?:.*\S)?", lambda line: mark + line[0] + mark, text)


def _verbatim(state: StateInline, silent: bool) -> bool:
    """Code and addresses have no styles inside them."""
    if found := _VERBATIM.match(state.src, state.pos):
        if not silent:
            state.push("verbatim", "", 0).content = found[0]
        state.pos = found.end()
    return bool(found)


_PARSER = MarkdownIt("zero").enable(["emphasis", "strikethrough"])
_PARSER.inline.ruler.before("strikethrough", "verbatim", _verbatim)
