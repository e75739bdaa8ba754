from typing import Annotated

from litestar import Router, delete, get, post, put
from litestar.params import FromPath, QueryParameter

from gateway.api.request import ApiRequest
from gateway.api.routes import handlers_in
from gateway.chatwoot import links
from gateway.chatwoot.links import ChatwootLink, NewChatwootLink

_LINK = "/accounts/{account_id:str}/chatwoot"
# A webhook holds its message up to three times, and Chatwoot allows 150,000 characters.
_MAX_WEBHOOK_BYTES = 4 << 20


@get(_LINK, access="admin")
async def get_chatwoot_link(request: ApiRequest, account_id: FromPath[str]) -> ChatwootLink:
    """The link's state and backlog. It never shows the token."""
    return await request.read(links.get_link, account_id)


@put(_LINK, access="admin")
async def save_chatwoot_link(
    request: ApiRequest, account_id: FromPath[str], data: NewChatwootLink
) -> ChatwootLink:
    """Checks the token, and points the inbox's webhook here. The backlog is retried now."""
    from gateway.chatwoot.linking import save_link

    return await save_link(request.runtime, request.caller, account_id, data)


@delete(_LINK, access="admin")
async def delete_chatwoot_link(request: ApiRequest, account_id: FromPath[str]) -> None:
    """Drops the backlog. The inbox and its conversations stay in Chatwoot."""
    await request.write(links.remove_link, account_id)


@post(
    links.WEBHOOK_PATH + "/{account_id:str}",
    status_code=204,
    access="public",
    request_max_body_size=_MAX_WEBHOOK_BYTES,
)
async def receive_chatwoot_webhook(
    request: ApiRequest,
    account_id: FromPath[str],
    secret: Annotated[str, QueryParameter(description="The gateway gives it to Chatwoot.")] = "",
) -> None:
    """For Chatwoot to call. Answers once the agent's message is stored."""
    from gateway.chatwoot.webhook import receive

    timestamp = request.headers.get("x-chatwoot-timestamp", "")
    signature = request.headers.get("x-chatwoot-signature", "")
    await receive(request.runtime, account_id, secret, timestamp, signature, await request.body())


router = Router("/", route_handlers=handlers_in(globals()), tags=["Chatwoot"])
