"""Puts a message into the Markdown that Chatwoot shows. Its API takes only text and files."""

import re
from collections.abc import Container

from gateway.model.addresses import split
from gateway.model.description import Line, Role, describe
from gateway.model.messages import Message

_TOKENS = re.compile(
    r"```(?P<block>[^`]+)```"
    r"|(?P<same>`[^`\n]+`|https?://[^\s<>\[\]*`\\]+|^\* )"
    r"|(?<![\w*])\*(?P<bold>[^*\s](?:[^*\n]*[^*\s])?)\*(?![^\W_]|\*)"
    r"|(?<=_)\*(?P<inner_bold>[^*\s](?:[^*\n]*[^*\s])?)\*(?=_)"
    r"|(?<![^\W_])~(?P<struck>[^~\s](?:[^~\n]*[^~\s])?)~(?![^\W_])"
    r"|(?P<sign>[\\*\[<`]|~(?=~)|(?<=~)~|&(?=#?\w+;)|^#(?=#* )|^[-=](?=[-=]*$))",
    re.MULTILINE,
)


def to_markdown(text: str) -> str:
    """WhatsApp's styles become Markdown's. Links, pictures and HTML in Markdown stay text."""
    return _TOKENS.sub(_converted, text)


def _converted(token: re.Match[str]) -> str:
    text = token[token.lastgroup or 0]
    match token.lastgroup:
        case "block":
            return "\n```\n" + text.strip("\n") + "\n```\n" if "\n" in text else f"`{text}`"
        case "bold" | "inner_bold":
            return f"**{to_markdown(text)}**"
        case "struck":
            return f"~~{to_markdown(text)}~~"
        case "sign":
            return f"\\{text}"
    return text


def in_markdown(message: Message, *, shown: Container[Role] = (), is_edit: bool = False) -> str:
    """It leaves out the roles that are `shown` in another way, such as an attached file."""
    lines = [_line(line) for line in describe(message) if line.role not in shown]
    if is_edit:
        lines.insert(0, "_Edited:_")
    if message.chat_type == "group" and message.direction == "incoming":
        number = f"+{message.from_}" if message.from_ else split(message.from_id or "")[0]
        name = " ".join((message.from_name or "").split())
        lines.insert(0, f"**{to_markdown(f'{name} ({number})' if name else number)}:**")
    return "\n".join(lines)


def _line(line: Line) -> str:
    text = to_markdown(line.text)
    if line.label:
        return f"_{line.label}:_ {text}" if text else f"_{line.label}_"
    return f"- {text}" if line.role == "item" else text
