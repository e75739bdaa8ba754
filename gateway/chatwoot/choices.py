"""A bot's choices, cards, articles and forms, which Chatwoot keeps apart from a message's text."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from gateway.base.errors import Invalid
from gateway.connectors.base import Provider
from gateway.connectors.meta.json_fields import fields, items, text
from gateway.core.sending.validation import NewMessage
from gateway.model.addresses import chat_type_of
from gateway.model.content import Choice, Content, Interactive, Section

_MOST_BUTTONS, _MOST_ROWS = 3, 10


def read_items(given: list[dict[str, Any]]) -> tuple[list[str], list[Choice]]:
    """The paragraphs to add to the text, and what the customer can choose from."""
    paragraphs, offered = [], []
    for item in given:
        if "value" in item:
            offered.append((item.get("title"), item["value"]))
            continue
        lines = [text(item.get(name)) for name in ("title", "label", "description", "link")]
        lines.append(text(item.get("media_url")))
        for action in map(fields, items(item.get("actions"))):
            if action.get("uri"):
                lines.append(
                    ": ".join(filter(None, map(text, (action.get("text"), action["uri"]))))
                )
            else:
                offered.append((action.get("text"), action.get("payload")))
        paragraphs.append("\n".join(filter(None, lines)))
    named = [
        (str(title or value), str(value or title)) for title, value in offered if title or value
    ]
    return paragraphs, [Choice(id=value, title=title) for title, value in named]


def as_interactive(
    body: str, choices: list[Choice], provider: Provider, chat_id: str
) -> NewMessage | None:
    """None where the provider has no buttons or lists, or these do not fit them."""
    is_barred = chat_type_of(chat_id) == "group" and "interactive" in provider.not_in_groups
    if "interactive" not in provider.sends or is_barred or not 0 < len(body) <= provider.max_text:
        return None
    for offer in _offers(choices):
        with suppress(Invalid):
            provider.check(Content(type="interactive", body=body, interactive=offer))
            return NewMessage(to=chat_id, type="interactive", body=body, interactive=offer)
    return None


def as_lines(choices: list[Choice]) -> str:
    return "\n".join(f"{number}. {each.title}" for number, each in enumerate(choices, 1))


def _offers(choices: list[Choice]) -> Iterator[Interactive]:
    if 0 < len(choices) <= _MOST_BUTTONS:
        yield Interactive(type="buttons", buttons=choices)
    if 0 < len(choices) <= _MOST_ROWS:
        yield Interactive(type="list", button="Options", sections=[Section(rows=choices)])
