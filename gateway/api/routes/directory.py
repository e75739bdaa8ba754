from litestar import Router, get, patch, post
from litestar.params import FromPath

from gateway.api.redaction import as_allowed
from gateway.api.request import ApiRequest, Paging
from gateway.api.routes import handlers_in
from gateway.core.directory import people
from gateway.core.directory.groups import (
    ChangedParticipants,
    GroupChanges,
    Groups,
    Invitation,
    InviteLink,
    JoinedGroup,
    NewGroup,
    ParticipantChanges,
)
from gateway.db.pages import Page
from gateway.model.commands import Contact, Group

Id = FromPath[str]


def _groups(request: ApiRequest, account_id: str) -> Groups:
    return Groups(request.runtime, request.caller, account_id)


@get("/contacts", access="messages:read", agents=True)
async def list_contacts(request: ApiRequest, account_id: Id, page: Paging) -> Page[Contact]:
    """The phone's address book and everyone with a private chat, in the order of their ids."""
    return await people.list_contacts(request.runtime, request.caller, account_id, page)


@get("/chats/{chat_id:str}/picture", access="messages:read", agents=True)
async def get_picture(request: ApiRequest, account_id: Id, chat_id: Id) -> people.Picture:
    """The profile picture of a person or a group. `chat_id` can be a phone number."""
    return await people.get_picture(request.runtime, request.caller, account_id, chat_id)


@get("/numbers/{phone_number:str}", access="messages:read", agents=True)
async def look_up_number(
    request: ApiRequest, account_id: Id, phone_number: Id
) -> people.NumberStatus:
    """Whether the number is on WhatsApp."""
    return await people.look_up_number(request.runtime, request.caller, account_id, phone_number)


@get("/groups", access="messages:read")
async def list_groups(request: ApiRequest, account_id: Id, page: Paging) -> Page[Group]:
    return await _groups(request, account_id).page(page)


@post("/groups", access="messages:send")
async def create_group(request: ApiRequest, account_id: Id, data: NewGroup) -> Group:
    return await _groups(request, account_id).create(data)


@post("/groups/join", status_code=200, access="messages:send")
async def join_group(request: ApiRequest, account_id: Id, data: Invitation) -> JoinedGroup:
    return await _groups(request, account_id).join(data)


@get("/groups/{chat_id:str}", access="messages:read", agents=True)
async def get_group(request: ApiRequest, account_id: Id, chat_id: Id) -> Group:
    return await _groups(request, account_id).read(chat_id)


@patch("/groups/{chat_id:str}", access="messages:send")
async def rename_group(
    request: ApiRequest, account_id: Id, chat_id: Id, data: GroupChanges
) -> Group:
    """Changes the name, description, picture or settings. Omitted fields stay as they are."""
    group = await _groups(request, account_id).change(chat_id, data)
    return as_allowed(request.caller, group, data)


@post("/groups/{chat_id:str}/participants", status_code=200, access="messages:send")
async def change_participants(
    request: ApiRequest, account_id: Id, chat_id: Id, data: ParticipantChanges
) -> ChangedParticipants:
    """Adds, removes, promotes or demotes. Each participant whose change failed has an `error`."""
    return await _groups(request, account_id).change_participants(chat_id, data)


@get("/groups/{chat_id:str}/invite-link", access="messages:send")
async def get_invite_link(request: ApiRequest, account_id: Id, chat_id: Id) -> InviteLink:
    """Whoever has the link can join, so reading it needs the scope `messages:send`."""
    return await _groups(request, account_id).invite_link(chat_id)


@post("/groups/{chat_id:str}/invite-link/reset", status_code=200, access="messages:send")
async def reset_invite_link(request: ApiRequest, account_id: Id, chat_id: Id) -> InviteLink:
    """Creates a new invite link. The old link stops working."""
    return await _groups(request, account_id).invite_link(chat_id, reset=True)


@post("/groups/{chat_id:str}/leave", status_code=204, access="messages:send")
async def leave_group(request: ApiRequest, account_id: Id, chat_id: Id) -> None:
    await _groups(request, account_id).leave(chat_id)


router = Router(
    "/accounts/{account_id:str}", tags=["Directory"], route_handlers=handlers_in(globals())
)
