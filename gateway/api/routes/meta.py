import hmac
from typing import Annotated

from litestar import Response, Router, get, post
from litestar.params import QueryParameter

from gateway.api.request import ApiRequest
from gateway.base.errors import Forbidden
from gateway.connectors.meta.callback import PATH, callback
from gateway.core.receiving.meta_webhooks import MAX_BODY_BYTES, Receiver, read_signature


@get(PATH, media_type="text/plain", access="public")
async def verify_meta_webhook(
    request: ApiRequest,
    mode: Annotated[str, QueryParameter(name="hub.mode")],
    token: Annotated[str, QueryParameter(name="hub.verify_token")],
    challenge: Annotated[str, QueryParameter(name="hub.challenge", max_length=1024)],
) -> Response[str]:
    """Meta's handshake: answers with the challenge, given an account's `verify_token`."""
    expected = callback(request.runtime.settings, request.runtime.db.keys).verify_token
    if mode != "subscribe" or not hmac.compare_digest(token.strip().encode(), expected.encode()):
        raise Forbidden("Give hub.mode=subscribe, and the verify_token that the account shows.")
    return Response(challenge, headers={"X-Content-Type-Options": "nosniff"})


def create_router(receiver: Receiver) -> Router:
    @post(
        PATH,
        status_code=200,
        media_type="text/plain",
        access="public",
        request_max_body_size=MAX_BODY_BYTES,
    )
    async def receive_meta_webhook(request: ApiRequest) -> str:
        """For Meta to call, signed with `X-Hub-Signature-256`. Answers once all of it is stored."""
        signature = read_signature(request.headers.get("x-hub-signature-256"))
        await receiver.receive(await request.body(), signature)
        return ""

    return Router("/", route_handlers=[verify_meta_webhook, receive_meta_webhook], tags=["Meta"])
