from typing import Annotated

from litestar import Router, post
from litestar.params import FromPath
from msgspec import Meta, field

from gateway import clock
from gateway.accounts.finders import find_account
from gateway.api.request import ApiRequest
from gateway.connectors.sandbox.provider import new_wa_id
from gateway.connectors.updates import MessageSeen, Party
from gateway.errors import Unsupported
from gateway.inputs import Input, recipient
from gateway.messages.content import Content
from gateway.messages.history import get_message
from gateway.messages.model import Message


class IncomingMessage(Input):
    from_: str = field(name="from")
    body: Annotated[str, Meta(max_length=65_536)]
    from_name: Annotated[str, Meta(max_length=256)] | None = None
    wa_message_id: Annotated[str, Meta(min_length=1, max_length=256)] | None = None


@post("/messages", status_code=202, access="messages:send")
async def receive(request: ApiRequest, account_id: FromPath[str], data: IncomingMessage) -> Message:
    """Someone writes to the sandbox account. A repeated `wa_message_id` has no effect."""
    if (await request.read(find_account, account_id)).provider != "sandbox":
        raise Unsupported("Only a sandbox account can be written to in this way.")
    sender = Party(recipient(data.from_, "from"), name=data.from_name)
    seen = MessageSeen(
        wa_message_id=data.wa_message_id or new_wa_id(),
        chat=sender,
        sender=sender,
        sent_at=clock.now(),
        content=Content(type="text", body=data.body),
    )
    await request.runtime.intake.report(account_id, [seen])
    return await request.read(get_message, account_id, seen.wa_message_id)


router = Router("/accounts/{account_id:str}/sandbox", route_handlers=[receive], tags=["Sandbox"])
