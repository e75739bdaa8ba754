"""Puts a message into the Markdown that Chatwoot shows. Its API takes only text and files."""

import re
from collections.abc import Iterator

from gateway.model.addresses import split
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


def describe(message: Message, *, is_edit: bool = False, note: str = "") -> str:
    """Empty for a file with no caption. `note` is added as it is."""
    lines = [to_markdown(line) for line in _lines(message) if line]
    if not (lines or message.media):
        lines = ["_A message that only the phone can show._"]
    if is_edit:
        lines.insert(0, "_Edited:_")
    if message.chat_type == "group" and message.direction == "incoming":
        number = f"+{message.from_}" if message.from_ else split(message.from_id or "")[0]
        name = " ".join((message.from_name or "").split())
        lines.insert(0, f"**{to_markdown(f'{name} ({number})' if name else number)}:**")
    return "\n".join(filter(None, (*lines, note)))


def _lines(message: Message) -> Iterator[str | None]:
    if message.forwarded:
        yield "_Forwarded_"
    if message.reaction:
        emoji = message.reaction.emoji
        yield f"_Reacted with_ {emoji}" if emoji else "_Removed a reaction._"
    elif place := message.location:
        yield from ("_Location:_", place.name, place.address)
        yield f"https://maps.google.com/?q={place.latitude:.6f},{place.longitude:.6f}"
    elif message.contacts:
        for card in message.contacts:
            yield f"_Contact:_ {', '.join([card.name, *card.phones])}"
    elif (poll := message.poll) and poll.selected is not None:
        yield f"_Voted for:_ {', '.join(poll.selected)}" if poll.selected else "_Removed a vote._"
    elif poll:
        yield f"_Poll:_ {poll.question}"
        yield from (f"- {option}" for option in poll.options)
    elif offer := message.interactive:
        yield from (offer.header, message.body or offer.title, offer.footer)
        rows = [row for section in offer.sections or () for row in section.rows]
        yield from (f"- {choice.title}" for choice in offer.buttons or rows)
        yield from (f"- {name}: {value}" for name, value in (offer.response or {}).items())
    elif message.template:
        yield from (f"_Template:_ {message.template.name}", message.body)
    elif message.order:
        yield from ("_Order:_", message.body)
        for item in message.order.get("product_items") or ():
            if isinstance(item, dict):
                yield f"- {item.get('quantity')} x {item.get('product_retailer_id')}"
    else:
        yield message.body
