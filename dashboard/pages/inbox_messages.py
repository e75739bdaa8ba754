"""What can be done with one message. The form names it, and the query names the chat."""

from contextlib import suppress
from typing import Any

from litestar import post
from litestar.params import FromPath

from dashboard.pages.inbox import inbox_address
from dashboard.request import Html, RequestContext
from gateway.base.inputs import convert
from gateway.core.sending import actions, resending
from gateway.core.sending.requests import accept_message
from gateway.core.sending.validation import NewMessage
from gateway.model.failures import ConnectorError

_INBOX = "/inbox/{account_id:str}"


@post(_INBOX + "/read", status_code=204)
async def mark_read(request: RequestContext, account_id: FromPath[str]) -> None:
    up_to, chat_id = await _message_id(request) or None, request.query("chat")
    # The chat is read here, even when the customer cannot be told so.
    with suppress(ConnectorError):
        await actions.mark_chat_read(request.runtime, request.caller, account_id, chat_id, up_to)


@post(_INBOX + "/react")
async def react(request: RequestContext, account_id: FromPath[str]) -> Html:
    form = await request.submitted()
    reaction = {"emoji": form.text("emoji"), "message_id": form.text("message")}
    await _send(request, account_id, to=request.query("chat"), type="reaction", reaction=reaction)
    return _back(request, account_id)


@post(_INBOX + "/delete")
async def delete_message(request: RequestContext, account_id: FromPath[str]) -> Html:
    message_id = await _message_id(request)
    await actions.delete_message(request.runtime, request.caller, account_id, message_id)
    return _back(request, account_id)


@post(_INBOX + "/again")
async def send_again(request: RequestContext, account_id: FromPath[str]) -> Html:
    message_id = await _message_id(request)
    await resending.send_again(request.runtime, request.caller, account_id, message_id)
    return request.redirect(inbox_address(request, account_id))


@post(_INBOX + "/forward")
async def forward(request: RequestContext, account_id: FromPath[str]) -> Html:
    form = await request.submitted()
    await _send(request, account_id, to=form.text("to"), forward=form.text("message"))
    there = inbox_address(request, account_id, chat=form.text("to"), q="", cursor="")
    return request.redirect(there, "Message forwarded.")


async def _message_id(request: RequestContext) -> str:
    return (await request.submitted()).text("message")


async def _send(request: RequestContext, account_id: str, **fields: Any) -> None:
    new = convert(fields, NewMessage)
    await accept_message(request.runtime, request.caller, account_id, new, "dashboard")


def _back(request: RequestContext, account_id: str) -> Html:
    place = {name: request.query(name) for name in ("before", "at")}
    return request.redirect(inbox_address(request, account_id, **place))
