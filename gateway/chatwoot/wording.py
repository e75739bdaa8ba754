"""Puts a message into the Markdown that Chatwoot shows. Its API takes only text and files.

Bots and search read the Markdown itself, so only signs that the viewer acts on are escaped.
"""

import re
from collections.abc import Container
from functools import partial

from gateway.model.addresses import split
from gateway.model.description import Line, Role, describe
from gateway.model.messages import Message

_SIGNS = (
    # Styles, code, links, entities. An address that is found late would take in an escape.
    r"[\\*\[`]|<(?=\S)|~(?=~)|(?<=~)~|^~|~$|(?<![^\W_])_|_(?![^\W_])|&(?=#?\w+;)|:(?=//)",
    # Headings, quotes, lists, rules, and the second row of a table.
    r"^(?:>|#(?=#*(?:\s|$))|[-+](?=\s|$)|[-|:](?=[-|: \t]*$))",
    # What the viewer's typographer would replace. Quotation marks and a plain "..." are left to it.
    r"\((?=(?i:c|r|tm)\))|(?<=[-+])-|-(?=-)|(?<=,),|(?<=[?!]{3})[?!]",
    # Liquid, which Chatwoot runs on outgoing messages and notes.
    r"(?<={)[{%]",
)
_PLAIN = (
    rf"(?P<sign>{'|'.join(_SIGNS)})|(?P<dots>[?!]?\.{{2,}})"
    r"|^(?P<number>[0-9]{1,9}[.)])(?=\s|$)|^(?P<indent>[ \t]+)"
)
_IN_URL = r"[^\s<>\[\]{}*`\\\x00-\x20]"
# A closing bracket ends an address only together with its opening one, as in Wikipedia's.
_LAST_BRACKETS = r"\([-\w%.,]*\)(?=[.,;:!?)]*(?:\s|$))"
_STYLED = (
    r"(?<!`)(?P<code>`[^`\n]+`|```[^`\n]+```)(?!`)"
    rf"|(?P<url>https?://[A-Za-z0-9](?:{_IN_URL}*{_LAST_BRACKETS}|{_IN_URL}*[-\w]|)[/=]*)"
    r"|(?<![^\W_])(?<!\*)\*(?P<bold>[^*\s](?:[^*\n]*[^*\s])?)\*(?![^\W_]|\*)"
    r"|(?<!\w)_(?P<italic>[^_\s](?:(?:[^_\n]|(?<=[^\W_])_(?=[^\W_]))*[^_\s])?)_(?!\w)"
    r"|(?<![^\W_])(?<!~)~(?P<struck>[^~\s](?:[^~\n]*[^~\s])?)~(?![^\W_]|~)"
)
_PLAIN_TOKENS = re.compile(_PLAIN, re.MULTILINE)
_TOKENS = re.compile(f"{_STYLED}|{_PLAIN}", re.MULTILINE)
_MARKS = {"bold": "**", "italic": "_", "struck": "~~"}
_BLOCK = re.compile(r"```([^`\n]*\n[^`]*)```")
# Nothing can be escaped in code, so code with a link, a comment or Liquid in it goes as text.
_UNSAFE_IN_CODE = re.compile(r"][(:]|<!--|{[{%]|mention:")
_SIMPLE_URL = re.compile(r"https?://(?:[-.,/?=&:#]?[A-Za-z0-9]|/\?|[=,]-(?!-))+/?(?=\s|$)")


def to_markdown(text: str) -> str:
    """WhatsApp's styles become Markdown's. All else is shown as it was typed."""
    pieces = _BLOCK.split(re.sub(r"\r\n?", "\n", text))
    pieces[::2] = (_TOKENS.sub(_converted, each) for each in pieces[::2])
    pieces[1::2] = map(_block, pieces[1::2])
    return "".join(pieces)


def _escaped(text: str) -> str:
    return _PLAIN_TOKENS.sub(_converted, text)


def _block(code: str) -> str:
    if _UNSAFE_IN_CODE.search(code):
        return _escaped(f"```{code}```")
    return "\n```\n" + code.strip("\n") + "\n```\n"


def _converted(token: re.Match[str], *, in_style: bool = False) -> str:
    kind = token.lastgroup or ""
    text = token[kind]
    match kind:
        case "code":
            return _escaped(text) if _UNSAFE_IN_CODE.search(text) else text
        case "url":
            is_simple = _SIMPLE_URL.match(token.string, token.start()) and not in_style
            return text if is_simple else f"<{text}>"
        case "dots":
            return text if text == "..." else text.replace(".", "\\.")
        case "number":
            return f"{text[:-1]}\\{text[-1]}"
        case "indent":
            return "\N{NO-BREAK SPACE}" * len(text)
        case "sign":
            return f"\\{text}"
    return _MARKS[kind] + _TOKENS.sub(partial(_converted, in_style=True), text) + _MARKS[kind]


def in_markdown(message: Message, *, shown: Container[Role] = (), is_edit: bool = False) -> str:
    """It leaves out the roles that are `shown` in another way, such as an attached file."""
    lines = [_line(line) for line in describe(message) if line.role not in shown]
    if is_edit:
        lines.insert(0, "_Edited:_")
    if message.chat_type == "group" and message.direction == "incoming":
        number = f"+{message.from_}" if message.from_ else split(message.from_id or "")[0]
        name = " ".join((message.from_name or "").split())
        lines.insert(0, f"**{_escaped(f'{name} ({number})' if name else number)}:**")
    return "\n".join(lines)


def transcript_in_markdown(message: Message) -> str:
    return "".join(_line(line) for line in describe(message) if line.role == "transcript")


def _line(line: Line) -> str:
    text = to_markdown(line.text)
    if line.label:
        return f"_{line.label}:_ {text}" if text else f"_{line.label}_"
    return f"• {text}" if line.role == "item" else text
