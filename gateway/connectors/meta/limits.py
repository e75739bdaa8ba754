"""Meta's limits on a message, checked before it is accepted and not when it is sent."""

from collections.abc import Iterator

from gateway.base.errors import Detail, Invalid
from gateway.model.content import Choice, Content, Interactive

_INSTAGRAM_TEXT_BYTES = 1000


def check_cloud(content: Content) -> None:
    """Raises Invalid."""
    if content.interactive and (problems := list(_offer(content.interactive, content.body))):
        raise Invalid(*problems)


def check_instagram(content: Content) -> None:
    """Raises Invalid."""
    if content.body and content.type != "text":
        raise Invalid.field(
            "body", "Instagram shows no captions. Send the text as a separate message."
        )
    if (size := len((content.body or "").encode())) > _INSTAGRAM_TEXT_BYTES:
        advice = f"Instagram takes {_INSTAGRAM_TEXT_BYTES} bytes of UTF-8, not {size}. Split it."
        raise Invalid.field("body", advice)


def _offer(offer: Interactive, body: str | None) -> Iterator[Detail]:
    yield from _length("body", body or "", 4096 if offer.type == "list" else 1024)
    if offer.type == "contact_request":
        if offer.header or offer.footer or offer.buttons or offer.button or offer.sections:
            yield Detail("interactive", "WhatsApp adds the button itself. Give only the type.")
        return
    yield from _length("interactive.header", offer.header or None, 60)
    yield from _length("interactive.footer", offer.footer or None, 60)
    if offer.type == "buttons":
        buttons = offer.buttons or []
        yield from _choices("interactive.buttons", buttons, "buttons", 3)
        if len({button.title for button in buttons}) < len(buttons):
            yield Detail("interactive.buttons", "Give each button its own title.")
        for index, button in enumerate(buttons):
            yield from _length(f"interactive.buttons[{index}].id", button.id, 256)
            yield from _length(f"interactive.buttons[{index}].title", button.title, 20)
        return
    sections = offer.sections or []
    rows = [row for section in sections for row in section.rows]
    yield from _length("interactive.button", offer.button or "", 20)
    yield from _choices("interactive.sections", rows, "rows in all", 10)
    for index, section in enumerate(sections):
        path = f"interactive.sections[{index}]"
        if section.title or len(sections) > 1:
            yield from _length(f"{path}.title", section.title or "", 24)
        if not section.rows:
            yield Detail(f"{path}.rows", "Give the section a row, or leave it out.")
        for place, row in enumerate(section.rows):
            yield from _length(f"{path}.rows[{place}].id", row.id, 200)
            yield from _length(f"{path}.rows[{place}].title", row.title, 24)
            yield from _length(f"{path}.rows[{place}].description", row.description or None, 72)


def _choices(path: str, choices: list[Choice], what: str, most: int) -> Iterator[Detail]:
    if not 1 <= len(choices) <= most:
        yield Detail(path, f"The Cloud API takes 1 to {most} {what}, not {len(choices)}.")
    elif len({choice.id for choice in choices}) < len(choices):
        yield Detail(path, "Give each choice its own id.")


def _length(path: str, value: str | None, most: int) -> Iterator[Detail]:
    if value is not None and not 1 <= len(value) <= most:
        yield Detail(path, f"The Cloud API takes 1 to {most} characters here, not {len(value)}.")
