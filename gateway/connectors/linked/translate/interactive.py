"""Reads buttons, lists and flows: those that businesses offer, and the answers to them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from gateway.connectors.linked.library import e2e
from gateway.model.content import Choice, Content, Interactive, Link, Section

_LONGEST_PARAMETERS = 65_536
_DEEPEST_PARAMETERS = 100


def _button_reply(button_id: str, title: str) -> Content:
    chosen = Interactive(type="button_reply", id=button_id, title=title)
    return Content(type="interactive", body=title, interactive=chosen)


def _list_reply(part: e2e.ListResponseMessage) -> Content:
    chosen = Interactive(
        type="list_reply",
        id=part.singleSelectReply.selectedRowID,
        title=part.title,
        description=part.description or None,
    )
    return Content(type="interactive", body=part.title, interactive=chosen)


def _flow_reply(part: e2e.InteractiveResponseMessage) -> Content:
    flow, title = part.nativeFlowResponseMessage, part.body.text
    response = _parameters(flow.paramsJSON)
    if flow.name == "quick_reply":
        return _button_reply(str(response.get("id", "")), title)
    chosen = Interactive(type="flow_reply", title=title or None, response=response)
    return Content(type="interactive", body=title or None, interactive=chosen)


def _offer(body: str, header: str, footer: str, options: list[Choice | Link]) -> Content:
    offer = Interactive(
        type="buttons",
        header=header or None,
        footer=footer or None,
        buttons=[each for each in options if isinstance(each, Choice)],
        links=[each for each in options if isinstance(each, Link)] or None,
    )
    return Content(type="interactive", body=body or None, interactive=offer)


def _buttons(part: e2e.ButtonsMessage) -> Content:
    options = [
        _native_option(each.nativeFlowInfo.paramsJSON)
        or Choice(id=each.buttonID, title=each.buttonText.displayText)
        for each in part.buttons
    ]
    return _offer(part.contentText, part.text, part.footerText, options)


def _native_buttons(part: e2e.InteractiveMessage) -> Content:
    """A carousel's cards are read as one message."""
    cards = [part, *part.carouselMessage.cards]
    described = [each.buttonParamsJSON for card in cards for each in card.nativeFlowMessage.buttons]
    texts = [text for card in cards[1:] for text in (card.header.title, card.body.text)]
    body = "\n".join(filter(None, [part.body.text, *texts]))
    options = [option for option in map(_native_option, described) if option]
    return _offer(body, part.header.title, part.footer.text, options + _menu_rows(described))


def _native_option(parameters: str) -> Choice | Link | None:
    fields = {name: value for name, value in _parameters(parameters).items() if _is_plain(value)}
    if not (title := str(fields.get("display_text") or fields.get("flow_cta") or "")):
        return None
    if url := fields.get("url"):
        return Link(title=title, url=str(url))
    if number := fields.get("phone_number"):
        return Link(title=title, url=f"tel:{number}")
    if code := fields.get("copy_code"):
        return Link(title=title, code=str(code))
    return Choice(id=str(fields.get("id", "")), title=title)


def _menu_rows(described: list[str]) -> list[Choice | Link]:
    """The rows of a list that opens from a button."""
    rows: list[Choice | Link] = []
    for menu in map(_parameters, described):
        with suppress(KeyError, TypeError):
            found = [row for section in menu["sections"] for row in section["rows"]]
            rows += [Choice(id=str(row["id"]), title=str(row["title"])) for row in found]
    return rows


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int)


def _template(part: e2e.TemplateMessage) -> Content:
    """A business's template arrives filled in, without its name."""
    if part.HasField("interactiveMessageTemplate"):
        return _native_buttons(part.interactiveMessageTemplate)
    filled = part.hydratedTemplate if part.HasField("hydratedTemplate") else None
    filled = filled or part.hydratedFourRowTemplate
    options = [option for option in map(_template_option, filled.hydratedButtons) if option.title]
    return _offer(
        filled.hydratedContentText, filled.hydratedTitleText, filled.hydratedFooterText, options
    )


def _template_option(button: e2e.HydratedTemplateButton) -> Choice | Link:
    if button.HasField("urlButton"):
        return Link(title=button.urlButton.displayText or "Open", url=button.urlButton.URL)
    if button.HasField("callButton"):
        call = button.callButton
        return Link(title=call.displayText or "Call", url=f"tel:{call.phoneNumber}")
    return Choice(id=button.quickReplyButton.ID, title=button.quickReplyButton.displayText)


def _list(part: e2e.ListMessage) -> Content:
    offer = Interactive(
        type="list",
        header=part.title or None,
        footer=part.footerText or None,
        button=part.buttonText or None,
        sections=[
            Section(title=section.title or None, rows=list(map(_row, section.rows)))
            for section in part.sections
        ],
    )
    return Content(type="interactive", body=part.description or None, interactive=offer)


def _row(row: e2e.ListMessage.Row) -> Choice:
    return Choice(id=row.rowID, title=row.title, description=row.description or None)


def _parameters(text: str) -> dict[str, Any]:
    """Empty when the sender's JSON is malformed or outsized."""
    if len(text) > _LONGEST_PARAMETERS or text.count("{") + text.count("[") > _DEEPEST_PARAMETERS:
        return {}
    try:
        return msgspec.json.decode(text, type=dict[str, Any])
    except msgspec.DecodeError:
        return {}


READERS: dict[str, Callable[[Any], Content | None]] = {
    "buttonsResponseMessage": lambda p: _button_reply(p.selectedButtonID, p.selectedDisplayText),
    "templateButtonReplyMessage": lambda p: _button_reply(p.selectedID, p.selectedDisplayText),
    "listResponseMessage": _list_reply,
    "interactiveResponseMessage": _flow_reply,
    "buttonsMessage": _buttons,
    "interactiveMessage": _native_buttons,
    "templateMessage": _template,
    "highlyStructuredMessage": lambda p: (
        _template(p.hydratedHsm) if p.HasField("hydratedHsm") else None
    ),
    "listMessage": _list,
}
