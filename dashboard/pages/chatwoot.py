from contextlib import suppress

from litestar import get, post
from litestar.params import FromPath
from msgspec.structs import asdict

from dashboard.forms import Form
from dashboard.request import Html, RequestContext
from gateway.base.inputs import convert
from gateway.chatwoot import links
from gateway.core.accounts.queries import get_account

_LINK = "/accounts/{account_id:str}/chatwoot"


@get(_LINK)
async def show_link(request: RequestContext, account_id: FromPath[str]) -> Html:
    return await _page(request, account_id)


@post(_LINK)
async def save(request: RequestContext, account_id: FromPath[str]) -> Html:
    from gateway.chatwoot.linking import save_link

    form = await request.submitted()
    with form.catching():
        fields = {
            "base_url": form.text("base_url"),
            "chatwoot_account_id": form.number("chatwoot_account_id"),
            "access_token": form.text("access_token"),
            "inbox_id": form.number("inbox_id"),
            "groups": form.checked("groups"),
        }
        new = convert(fields, links.NewChatwootLink)
        await save_link(request.runtime, request.caller, account_id, new)
        return request.redirect(request.here, "Chatwoot is linked.")
    return await _page(request, account_id, form)


@post(_LINK + "/delete")
async def unlink(request: RequestContext, account_id: FromPath[str]) -> Html:
    await request.write(links.remove_link, account_id)
    return request.redirect(f"/accounts/{account_id}/chatwoot", "Chatwoot is unlinked.")


async def _page(request: RequestContext, account_id: str, form: Form | None = None) -> Html:
    link = None
    with suppress(links.NotLinked):
        link = await request.read(links.get_link, account_id)
    return request.render(
        "accounts/chatwoot.html",
        account=await request.read(get_account, account_id),
        link=link,
        form=form or Form(asdict(link) if link else None),
        public_url=request.runtime.settings.public_url,
    )
