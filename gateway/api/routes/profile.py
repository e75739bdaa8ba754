from litestar import Router, delete, get, patch, post, put
from litestar.params import FromPath

from gateway.api.media_request import MediaRequest
from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.core.directory import chat_settings, profile
from gateway.db.pages import Page
from gateway.model.commands import Contact, Profile

Id = FromPath[str]


@get("/profile", access="accounts:read")
async def get_profile(request: ApiRequest, account_id: Id) -> Profile:
    """The name and about text that contacts see."""
    return await profile.get_profile(request.runtime, request.caller, account_id)


@patch("/profile", status_code=204, access="accounts:manage")
async def change_profile(request: ApiRequest, account_id: Id, data: profile.ProfileChanges) -> None:
    """The picture is cut to a square. If WhatsApp refuses the about text, nothing changes."""
    await profile.change_profile(request.runtime, request.caller, account_id, data)


@post(
    "/status-posts", access="messages:send", request_class=MediaRequest, request_max_body_size=None
)
async def post_status(
    request: MediaRequest, account_id: Id, data: profile.NewStatusPost
) -> profile.StatusPost:
    """Visible for 24 hours, to the people that the phone's status privacy setting allows.

    On a linked number, a post that would reach nobody, or someone excluded or blocked, is a 409.
    """
    with request.spooled() as spool:
        return await profile.post_status(request.runtime, request.caller, account_id, data, spool)


@delete("/status-posts/{wa_message_id:str}", access="messages:send")
async def delete_status(request: ApiRequest, account_id: Id, wa_message_id: Id) -> None:
    await profile.delete_status(request.runtime, request.caller, account_id, wa_message_id)


@get("/blocked", access="messages:read")
async def list_blocked(request: ApiRequest, account_id: Id, page: Paging) -> Page[Contact]:
    return await chat_settings.list_blocked(request.runtime, request.caller, account_id, page)


@post("/chats/{chat_id:str}/block", status_code=204, access="messages:send")
async def block(request: ApiRequest, account_id: Id, chat_id: Id) -> None:
    """`chat_id` can be a phone number."""
    await chat_settings.set_blocked(
        request.runtime, request.caller, account_id, chat_id, blocked=True
    )


@post("/chats/{chat_id:str}/unblock", status_code=204, access="messages:send")
async def unblock(request: ApiRequest, account_id: Id, chat_id: Id) -> None:
    await chat_settings.set_blocked(
        request.runtime, request.caller, account_id, chat_id, blocked=False
    )


@put("/chats/{chat_id:str}/disappearing-timer", status_code=204, access="messages:send")
async def set_disappearing_timer(
    request: ApiRequest, account_id: Id, chat_id: Id, data: chat_settings.DisappearingTimer
) -> None:
    """New messages in the chat disappear from phones after this time."""
    await chat_settings.set_timer(request.runtime, request.caller, account_id, chat_id, data)


router = Router(
    "/accounts/{account_id:str}", tags=["Directory"], route_handlers=handlers_in(globals())
)
