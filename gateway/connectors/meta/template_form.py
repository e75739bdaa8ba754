"""A Cloud API template as a form: a field for each variable, and the message that they make."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gateway.base.errors import Invalid
from gateway.connectors.meta.json_fields import fields, items
from gateway.connectors.meta.templates import MessageTemplate
from gateway.model.content import Template

_VARIABLE = re.compile(r"\{\{\s*(\w+)\s*\}\}")
_TEXT_PARTS = ("header", "body", "footer")
_FILES = ("image", "video", "document")
# Buttons that need nothing from the sender, or only what a field gives.
_BUTTONS = ("QUICK_REPLY", "PHONE_NUMBER", "URL", "COPY_CODE", "OTP", "VOICE_CALL")


class Field(NamedTuple):
    # `header`, `body` or `button`.
    part: str
    # The variable's number or name; for a button, its place.
    key: str
    label: str
    # The parameter's type, in Meta's words.
    kind: str = "text"

    @property
    def name(self) -> str:
        return f"{self.part}.{self.key}"


class TemplateForm:
    def __init__(self, template: MessageTemplate) -> None:
        self.template = template
        self._parts = {str(each.get("type")).lower(): each for each in template.components}
        self._header = str(self._parts.get("header", {}).get("format", "text")).lower()
        self.buttons: list[dict[str, Any]] = self._parts.get("buttons", {}).get("buttons") or []
        self.fields = list(self._fields())

    @property
    def can_be_filled(self) -> bool:
        """Not so for a carousel, a catalogue, a flow, an offer or a location."""
        return (
            self._parts.keys() <= {*_TEXT_PARTS, "buttons"}
            and self._header in ("text", *_FILES)
            and all(str(button.get("type")).upper() in _BUTTONS for button in self.buttons)
        )

    def pieces(self) -> dict[str, list[str]]:
        """Each part's text, cut so that every second piece is a variable's key."""
        texts = {part: self._parts.get(part, {}).get("text") for part in _TEXT_PARTS}
        return {part: _VARIABLE.split(str(text)) for part, text in texts.items() if text}

    def filled(self, typed: Mapping[str, str]) -> tuple[Template, str]:
        """What to send, and its text as the customer reads it. Raises Invalid."""
        # Meta refuses line breaks, tabs and runs of spaces in a parameter.
        values = {each.name: " ".join(typed.get(each.name, "").split()) for each in self.fields}
        components: dict[str, dict[str, Any]] = {}
        for each in self.fields:
            parameter = _parameter(each, values[each.name])
            slot, empty = each.part, {"type": each.part}
            if each.part == "button":
                kind = "url" if each.kind == "text" else "copy_code"
                slot, empty = each.name, empty | {"sub_type": kind, "index": each.key}
            components.setdefault(slot, empty | {"parameters": []})["parameters"].append(parameter)
        name, language = self.template.name, self.template.language
        template = Template(name=name, language=language, components=[*components.values()])
        return template, self.text_of(template)

    def text_of(self, sent: Template) -> str:
        """What the customer reads, with the values that were sent, and the buttons' titles."""
        values = {}
        for component in sent.components:
            part = str(component.get("type")).lower()
            for place, given in enumerate(map(fields, items(component.get("parameters"))), 1):
                amount = fields(given.get(str(given.get("type")))).get("fallback_value")
                key = given.get("parameter_name") or place
                values[f"{part}.{key}"] = str(given.get("text", amount or ""))
        paragraphs = [
            "".join(
                values.get(f"{part}.{piece}", "") if place % 2 else piece
                for place, piece in enumerate(pieces)
            )
            for part, pieces in self.pieces().items()
        ]
        titles = " ".join(f"[{each['text']}]" for each in self.buttons if each.get("text"))
        return "\n\n".join(filter(None, (*paragraphs, titles)))

    def _fields(self) -> Iterator[Field]:
        if self._header in _FILES:
            yield Field("header", "link", f"Address of the {self._header}", self._header)
        for part, pieces in self.pieces().items():
            # Numbered parameters go by their place in the list, whatever their order in the text.
            keys = sorted(dict.fromkeys(pieces[1::2]), key=lambda k: int(k) if k.isdecimal() else 0)
            yield from (Field(part, key, f"{part.capitalize()} {{{{{key}}}}}") for key in keys)
        for place, button in enumerate(self.buttons):
            kind, title = str(button.get("type")).upper(), button.get("text") or "Copy code"
            if kind == "COPY_CODE":
                yield Field("button", str(place), f"Code for “{title}”", "coupon_code")
            elif kind == "OTP" or _VARIABLE.search(str(button.get("url"))):
                yield Field("button", str(place), f"Value for “{title}”")


def _parameter(field: Field, value: str) -> dict[str, Any]:
    if not value:
        raise Invalid.field(field.name, f"Fill in {field.label}.")
    if field.kind in _FILES:
        if not value.lower().startswith(("https://", "http://")):
            raise Invalid.field(field.name, f"{field.label}: give one that begins with https://.")
        return {"type": field.kind, field.kind: {"link": value}}
    named = {} if field.key.isdecimal() else {"parameter_name": field.key}
    return {"type": field.kind, field.kind: value, **named}
