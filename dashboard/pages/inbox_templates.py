"""The composer's approved templates. They come from Meta, so the page fetches them apart."""

from litestar import get, post
from litestar.params import FromPath

from dashboard.pages.inbox import inbox_address
from dashboard.request import Html, RequestContext
from gateway.base.errors import Invalid
from gateway.core.directory.templates import approved_templates
from gateway.core.sending.requests import accept_message
from gateway.core.sending.validation import NewMessage
from gateway.model.failures import ConnectorError

_TEMPLATES = "/inbox/{account_id:str}/templates"


@get(_TEMPLATES)
async def offer_templates(request: RequestContext, account_id: FromPath[str]) -> Html:
    forms, problem = [], ""
    try:
        forms = await approved_templates(request.runtime, request.caller, account_id)
    except ConnectorError as error:
        problem = str(error)
    path = f"/inbox/{account_id}"
    action = inbox_address(request, account_id).replace(path, f"{path}/templates", 1)
    return request.render("inbox/templates.html", forms=forms, problem=problem, action=action)


@post(_TEMPLATES)
async def send_template(request: RequestContext, account_id: FromPath[str]) -> Html:
    typed = await request.submitted()
    approved = await approved_templates(request.runtime, request.caller, account_id)
    forms = {form.template.id: form for form in approved}
    if not (form := forms.get(typed.text("template"))):
        raise Invalid.field("template", "That template is not approved any more. Choose another.")
    template, text = form.filled({each.name: typed.raw(each.name) for each in form.fields})
    new = NewMessage(to=request.query("chat"), type="template", template=template, body=text)
    key = typed.text("key")[:100] or None
    await accept_message(request.runtime, request.caller, account_id, new, "dashboard", key)
    return request.redirect(inbox_address(request, account_id))
