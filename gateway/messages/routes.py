from typing import Annotated

from litestar import Router, get, post
from litestar.params import FromPath, FromQuery, HeaderParameter

from gateway.api.request import ApiRequest, Paging
from gateway.db.pages import Page
from gateway.messages import history
from gateway.messages.model import Chat, Message
from gateway.messages.sending import NewMessage, accept_message

IdempotencyKey = Annotated[
    str | None, HeaderParameter(name="Idempotency-Key", min_length=1, max_length=255)
]


@post("/messages", status_code=202, access="messages:send")
async def send_message(
    request: ApiRequest, account_id: FromPath[str], data: NewMessage, key: IdempotencyKey = None
) -> Message:
    """Stores and queues a message. Its fate comes as `message.sent` or `message.failed`."""
    return await request.write(accept_message, account_id, data, idempotency_key=key)


@get("/messages", access="messages:read")
async def list_messages(
    request: ApiRequest,
    account_id: FromPath[str],
    page: Paging,
    chat_id: FromQuery[str | None] = None,
) -> Page[Message]:
    return await request.read(history.list_messages, account_id, page, chat_id)


@get("/messages/{message_id:str}", access="messages:read")
async def get_message(
    request: ApiRequest, account_id: FromPath[str], message_id: FromPath[str]
) -> Message:
    """By `message_id` or by `wa_message_id`."""
    return await request.read(history.get_message, account_id, message_id)


@get("/chats", access="messages:read")
async def list_chats(request: ApiRequest, account_id: FromPath[str], page: Paging) -> Page[Chat]:
    """The most recently active first."""
    return await request.read(history.list_chats, account_id, page)


@get("/chats/{chat_id:str}", access="messages:read")
async def get_chat(request: ApiRequest, account_id: FromPath[str], chat_id: FromPath[str]) -> Chat:
    return await request.read(history.get_chat, account_id, chat_id)


router = Router(
    "/accounts/{account_id:str}",
    tags=["Messages"],
    route_handlers=[send_message, list_messages, get_message, list_chats, get_chat],
)
