"""The composer's approved templates. They come from Meta, so the page fetches them apart."""

from litestar import get, post
from litestar.params import FromPath

from dashboard.inbox.template_form import TemplateForm
from dashboard.pages.inbox import inbox_address
from dashboard.request import Html, RequestContext
from gateway.base.errors import Invalid
from gateway.core.directory.templates import list_templates
from gateway.core.sending.requests import accept_message
from gateway.core.sending.validation import NewMessage
from gateway.db.pages import MAX_LIMIT, PageRequest
from gateway.model.failures import ConnectorError

_TEMPLATES = "/inbox/{account_id:str}/templates"
# Meta allows an account 6,000 templates.
_MOST_PAGES = 30


@get(_TEMPLATES)
async def offer_templates(request: RequestContext, account_id: FromPath[str]) -> Html:
    forms, problem = [], ""
    try:
        forms = await _approved(request, account_id)
    except ConnectorError as error:
        problem = str(error)
    path = f"/inbox/{account_id}"
    action = inbox_address(request, account_id).replace(path, f"{path}/templates", 1)
    return request.render("inbox/templates.html", forms=forms, problem=problem, action=action)


@post(_TEMPLATES)
async def send_template(request: RequestContext, account_id: FromPath[str]) -> Html:
    typed = await request.submitted()
    forms = {form.template.id: form for form in await _approved(request, account_id)}
    if not (form := forms.get(typed.text("template"))):
        raise Invalid.field("template", "That template is not approved any more. Choose another.")
    template, text = form.filled({each.name: typed.raw(each.name) for each in form.fields})
    new = NewMessage(to=request.query("chat"), type="template", template=template, body=text)
    key = typed.text("key")[:100] or None
    await accept_message(request.runtime, request.caller, account_id, new, "dashboard", key)
    return request.redirect(inbox_address(request, account_id))


async def _approved(request: RequestContext, account_id: str) -> list[TemplateForm]:
    forms: list[TemplateForm] = []
    cursor = None
    for _ in range(_MOST_PAGES):
        wanted = PageRequest(MAX_LIMIT, cursor)
        page = await list_templates(request.runtime, request.caller, account_id, wanted, "APPROVED")
        forms += map(TemplateForm, page.data)
        if not (cursor := page.next_cursor):
            break
    return sorted(forms, key=lambda form: (form.template.name, form.template.language))
