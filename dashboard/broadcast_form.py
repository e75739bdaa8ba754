"""Turns the form for a broadcast into a request. Uploads are carried on in hidden fields."""

import asyncio
from typing import Any

import msgspec
from msgspec.structs import replace

from dashboard.form_bodies import SHOWN_AS
from dashboard.forms import Form
from dashboard.request import RequestContext
from gateway.base.errors import Invalid
from gateway.base.inputs import convert
from gateway.broadcasts.list_encodings import decode_list
from gateway.broadcasts.lists import Sheet
from gateway.broadcasts.patterns import variables_of
from gateway.broadcasts.schemas import NewBroadcast
from gateway.connectors.meta.template_form import TemplateForm
from gateway.core.media.uploads import upload_bytes
from gateway.model.content import Content


async def keep_uploads(request: RequestContext, account_id: str, form: Form) -> None:
    """A browser cannot be given a chosen file back, so the next step gets what it held."""
    if form.checked("no_media"):
        form.fill(media_id="", media_name="", media_type="")
    if file := form.files.get("media"):
        stored = await upload_bytes(
            request.runtime, request.caller, account_id, file.filename, file.content
        )
        kind = SHOWN_AS.get(stored.mime_type, "document")
        form.fill(media_id=stored.id, media_name=stored.filename, media_type=kind)
    if file := form.files.get("list"):
        text = await asyncio.to_thread(decode_list, file.content)
        form.fill(list_text=text, list_name=file.filename, numbers="", column="")
    elif form.text("numbers"):
        form.fill(list_text="", list_name="")


async def read_broadcast(
    request: RequestContext, form: Form, template: TemplateForm | None
) -> NewBroadcast:
    """Raises Invalid."""
    if not (text := form.raw("list_text") or form.raw("numbers")).strip():
        raise Invalid.field("list", "Upload a list, or paste the numbers.")
    sheet = await asyncio.to_thread(Sheet, text, form.text("column"))
    fields = {
        "name": form.text("name"),
        "message": msgspec.to_builtins(_message(form, template)),
        "recipients": [{"to": None}],
        "send_at": request.times.future_input(form.text("send_at"), "send_at"),
        "include_strangers": form.checked("include_strangers"),
    }
    new = convert(fields, NewBroadcast)
    used = variables_of(Content(type="text", body=new.message.body, template=new.message.template))
    return replace(new, recipients=await asyncio.to_thread(sheet.recipients, used.values()))


def _message(form: Form, template: TemplateForm | None) -> dict[str, Any]:
    if template:
        filled, text = template.filled({each.name: form.raw(each.name) for each in template.fields})
        return {"type": "template", "template": filled, "body": text}
    if form.text("template"):
        raise Invalid.field("template", "That template is not approved any more. Choose another.")
    if not form.text("media_id"):
        return {"body": form.text("body")}
    media = {"id": form.text("media_id"), "filename": form.text("media_name") or None}
    return {"type": form.text("media_type"), "media": media, "body": form.text("body") or None}
