from typing import Annotated

from litestar import Router, delete, get, patch, post
from litestar.params import FromPath, HeaderParameter, QueryParameter

from gateway.api.media_request import MediaRequest
from gateway.api.redaction import as_allowed, as_sent
from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.core.messages import queries
from gateway.core.messages.search import MOST_CHARACTERS
from gateway.core.sending import actions
from gateway.core.sending.actions import MessageChanges, Typing
from gateway.core.sending.requests import accept_message
from gateway.core.sending.validation import NewMessage
from gateway.db.pages import Page
from gateway.model.messages import Chat, Direction, Message, Status

IdempotencyKey = Annotated[
    str | None, HeaderParameter(name="Idempotency-Key", min_length=1, max_length=255)
]
Words = Annotated[str | None, QueryParameter(max_length=MOST_CHARACTERS)]


@post(
    "/messages",
    status_code=202,
    access="messages:send",
    agents=True,
    request_class=MediaRequest,
    request_max_body_size=None,
)
async def send_message(
    request: MediaRequest, account_id: FromPath[str], data: NewMessage, key: IdempotencyKey = None
) -> Message:
    """Stores and queues a message. An event follows: `message.sent`, `.failed` or `.unknown`."""
    with request.spooled() as spool:
        sent = await accept_message(
            request.runtime,
            request.caller,
            account_id,
            data,
            idempotency_key=key,
            spool=spool,
            as_written=request.as_written(NewMessage) if key else None,
        )
    return await as_sent(request, account_id, sent, data)


@get("/messages", access="messages:read", agents=True)
async def list_messages(
    request: ApiRequest,
    account_id: FromPath[str],
    page: Paging,
    chat_id: Annotated[str | None, QueryParameter()] = None,
    q: Words = None,
    status: Annotated[Status | None, QueryParameter()] = None,
    direction: Annotated[Direction | None, QueryParameter()] = None,
    broadcast_id: Annotated[str | None, QueryParameter()] = None,
) -> Page[Message]:
    """`q` finds the messages that hold all its words, or words that begin with them."""
    db = request.runtime.db
    return await queries.search_messages(
        db,
        request.caller,
        account_id,
        page,
        chat_id,
        q,
        status=status,
        direction=direction,
        broadcast_id=broadcast_id,
    )


@get("/messages/{message_id:str}", access="messages:read", agents=True)
async def get_message(
    request: ApiRequest, account_id: FromPath[str], message_id: FromPath[str]
) -> Message:
    """By `message_id` or by `wa_message_id`."""
    return await request.read(queries.get_message, account_id, message_id)


@patch("/messages/{message_id:str}", access="messages:send", agents=True)
async def edit_message(
    request: ApiRequest, account_id: FromPath[str], message_id: FromPath[str], data: MessageChanges
) -> Message:
    """Changes the text or caption of one of the account's own messages."""
    message = await actions.edit_message(
        request.runtime, request.caller, account_id, message_id, data
    )
    return as_allowed(request.caller, message, data)


@delete("/messages/{message_id:str}", access="messages:send", agents=True)
async def delete_message(
    request: ApiRequest, account_id: FromPath[str], message_id: FromPath[str]
) -> None:
    """Deletes it for everyone. A message that is still queued or scheduled is never sent."""
    await actions.delete_message(request.runtime, request.caller, account_id, message_id)


@post("/messages/{message_id:str}/read", status_code=204, access="messages:send", agents=True)
async def mark_message_read(
    request: ApiRequest, account_id: FromPath[str], message_id: FromPath[str]
) -> None:
    """Shows the sender that this message, and those before it, were read."""
    await actions.mark_message_read(request.runtime, request.caller, account_id, message_id)


@get("/chats", access="messages:read", agents=True)
async def list_chats(
    request: ApiRequest, account_id: FromPath[str], page: Paging, q: Words = None
) -> Page[Chat]:
    """Most recently active first, each with its `last_message`. `q` searches name and number."""
    return await request.read(queries.list_chats, account_id, page, q)


@get("/chats/{chat_id:str}", access="messages:read", agents=True)
async def get_chat(request: ApiRequest, account_id: FromPath[str], chat_id: FromPath[str]) -> Chat:
    return await request.read(queries.get_chat, account_id, chat_id)


@post("/chats/{chat_id:str}/read", status_code=204, access="messages:send", agents=True)
async def mark_chat_read(
    request: ApiRequest, account_id: FromPath[str], chat_id: FromPath[str]
) -> None:
    await actions.mark_chat_read(request.runtime, request.caller, account_id, chat_id)


@post("/chats/{chat_id:str}/typing", status_code=204, access="messages:send", agents=True)
async def show_typing(
    request: ApiRequest,
    account_id: FromPath[str],
    chat_id: FromPath[str],
    data: Typing = Typing(),  # noqa: B008 (it is frozen)
) -> None:
    """It shows until the next message, or for about 25 seconds."""
    await actions.show_typing(request.runtime, request.caller, account_id, chat_id, data)


router = Router(
    "/accounts/{account_id:str}", tags=["Messages"], route_handlers=handlers_in(globals())
)
