"""Reads buttons, lists and flows: those that businesses offer, and the answers to them."""

from collections.abc import Callable
from typing import Any

import msgspec

from gateway.connectors.linked.library import e2e
from gateway.model.content import Choice, Content, Interactive, Section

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


def _offer(body: str, header: str, footer: str, buttons: list[Choice]) -> Content:
    offer = Interactive(
        type="buttons", header=header or None, footer=footer or None, buttons=buttons
    )
    return Content(type="interactive", body=body or None, interactive=offer)


def _buttons(part: e2e.ButtonsMessage) -> Content:
    buttons = [Choice(id=b.buttonID, title=b.buttonText.displayText) for b in part.buttons]
    return _offer(part.contentText, part.text, part.footerText, buttons)


def _native_buttons(part: e2e.InteractiveMessage) -> Content:
    described = [_parameters(each.buttonParamsJSON) for each in part.nativeFlowMessage.buttons]
    buttons = [
        Choice(id=str(each.get("id", "")), title=str(each["display_text"]))
        for each in described
        if "display_text" in each
    ]
    return _offer(part.body.text, part.header.title, part.footer.text, buttons)


def _template(part: e2e.TemplateMessage) -> Content:
    """A business's template arrives filled in, without its name."""
    if part.HasField("interactiveMessageTemplate"):
        return _native_buttons(part.interactiveMessageTemplate)
    filled = part.hydratedTemplate if part.HasField("hydratedTemplate") else None
    filled = filled or part.hydratedFourRowTemplate
    replies = [each.quickReplyButton for each in filled.hydratedButtons]
    buttons = [Choice(id=each.ID, title=each.displayText) for each in replies if each.displayText]
    return _offer(
        filled.hydratedContentText, filled.hydratedTitleText, filled.hydratedFooterText, buttons
    )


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


READERS: dict[str, Callable[[Any], Content]] = {
    "buttonsResponseMessage": lambda p: _button_reply(p.selectedButtonID, p.selectedDisplayText),
    "templateButtonReplyMessage": lambda p: _button_reply(p.selectedID, p.selectedDisplayText),
    "listResponseMessage": _list_reply,
    "interactiveResponseMessage": _flow_reply,
    "buttonsMessage": _buttons,
    "interactiveMessage": _native_buttons,
    "templateMessage": _template,
    "listMessage": _list,
}
