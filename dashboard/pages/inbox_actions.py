"""What can be done in a chat. Each action names its chat in the query."""

import base64
from typing import Any

from litestar import post
from litestar.params import FromPath

from dashboard.form_bodies import SHOWN_AS
from dashboard.forms import Form
from dashboard.pages.inbox import ATTACHMENT_MEGABYTES, inbox_address, inbox_page
from dashboard.request import Html, RequestContext
from gateway.ai import pauses, review
from gateway.api.request import MAX_BODY_BYTES
from gateway.base.errors import Invalid, TooLarge, Unsupported
from gateway.base.inputs import convert
from gateway.core.media.file_names import type_by_name
from gateway.core.sandbox.schemas import IncomingMessage
from gateway.core.sandbox.simulation import Simulation
from gateway.core.sending.actions import MessageChanges, edit_message
from gateway.core.sending.requests import accept_message
from gateway.core.sending.validation import NewMessage

_INBOX = "/inbox/{account_id:str}"
_DRAFT = _INBOX + "/drafts/{reply_id:str}"
_MOST_BYTES = (ATTACHMENT_MEGABYTES << 20) + MAX_BODY_BYTES
# Phones show these in the chat once they are converted.
_CONVERTED = {
    **{f"image/{name}": "image" for name in ("webp", "gif", "heic", "heif", "avif", "bmp", "tiff")},
    **{f"video/{name}": "video" for name in ("quicktime", "webm", "x-matroska", "3gpp")},
}


@post(_INBOX + "/send", request_max_body_size=_MOST_BYTES)
async def send(request: RequestContext, account_id: FromPath[str]) -> Html:
    form = await request.submitted()
    with form.catching(media="file"):
        if edited := form.text("editing"):
            changes = MessageChanges(body=form.text("body"))
            await edit_message(request.runtime, request.caller, account_id, edited, changes)
        else:
            fields = {"to": request.query("chat"), "reply_to": form.text("reply_to") or None}
            fields |= _content(form)
            fields["send_at"] = request.times.future_input(form.text("send_at"), "send_at")
            await _send_in_best_form(request, account_id, fields, form.text("key")[:100])
        return request.redirect(inbox_address(request, account_id))
    return await inbox_page(request, account_id, reply_form=form)


@post(_INBOX + "/receive", request_max_body_size=_MOST_BYTES)
async def write_from_the_phone(request: RequestContext, account_id: FromPath[str]) -> Html:
    form = await request.submitted()
    with form.catching(media="file"):
        sender = {"from": form.text("from"), "from_name": form.text("from_name") or None}
        content = _choice(form) if form.text("choice") else _content(form)
        simulation = Simulation(request.runtime, request.caller, account_id)
        message = await simulation.receive(convert(sender | content, IncomingMessage))
        return request.redirect(inbox_address(request, account_id, chat=message.chat_id))
    return await inbox_page(request, account_id, phone_form=form)


@post(_INBOX + "/pause")
async def pause_ai(request: RequestContext, account_id: FromPath[str]) -> Html:
    await request.write(pauses.pause_chat, account_id, request.query("chat"))
    return request.redirect(inbox_address(request, account_id))


@post(_INBOX + "/resume")
async def resume_ai(request: RequestContext, account_id: FromPath[str]) -> Html:
    await request.write(pauses.resume_chat, account_id, request.query("chat"))
    return request.redirect(inbox_address(request, account_id), "The AI answers the next message.")


@post(_DRAFT + "/approve")
async def approve_draft(
    request: RequestContext, account_id: FromPath[str], reply_id: FromPath[str]
) -> Html:
    text = (await request.submitted()).text("text")
    await request.write(review.approve_draft, account_id, reply_id, text)
    return request.redirect(inbox_address(request, account_id))


@post(_DRAFT + "/discard")
async def discard_draft(
    request: RequestContext, account_id: FromPath[str], reply_id: FromPath[str]
) -> Html:
    await request.write(review.discard_draft, account_id, reply_id)
    return request.redirect(inbox_address(request, account_id), "Draft discarded.")


async def _send_in_best_form(
    request: RequestContext, account_id: str, fields: dict[str, Any], key: str
) -> None:
    """The form has no choice of type, so what cannot be shown in the chat goes as a document."""

    async def send_as(**change: str) -> None:
        new = convert(fields | change, NewMessage)
        # Each type that is tried is another request, and needs a key of its own.
        own_key = f"{key}-{new.type}" if key else None
        await accept_message(request.runtime, request.caller, account_id, new, "dashboard", own_key)

    mime_type = type_by_name(fields.get("media", {}).get("filename")) or ""
    # Audio can have no caption.
    is_audio = mime_type.startswith("audio/") and not fields["body"]
    if fields.get("type") != "document" or not (is_audio or mime_type in _CONVERTED):
        return await send_as()
    try:
        await send_as(type=_CONVERTED.get(mime_type, "audio"))
    except (Invalid, TooLarge) as refusal:
        try:
            await send_as()
        except Unsupported:
            raise refusal from None


def _content(form: Form) -> dict[str, Any]:
    if not (file := form.files.get("file")):
        return {"body": form.text("body")}
    encoded = base64.b64encode(file.content).decode()
    media = {"base64": encoded, "filename": file.filename}
    if form.checked("voice"):
        return {"type": "audio", "voice": True, "body": form.text("body") or None, "media": media}
    return {
        "type": SHOWN_AS.get(file.content_type, "document"),
        "body": form.text("body") or None,
        "media": media,
    }


def _choice(form: Form) -> dict[str, Any]:
    """A tap on a button, or on a row of a list."""
    answer = {"type": form.text("kind"), "id": form.raw("choice"), "title": form.raw("title")}
    return {"type": "interactive", "interactive": answer, "reply_to": form.text("reply_to")}
