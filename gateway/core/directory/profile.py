"""The account as others see it: its profile and its status posts."""

from contextlib import AsyncExitStack
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from gateway.base.errors import Invalid
from gateway.base.inputs import Input
from gateway.connectors.providers import PROVIDERS
from gateway.core.access.audit import audit
from gateway.core.accounts.dispatcher import require_connected
from gateway.core.accounts.queries import find_account
from gateway.core.media.base64_text import Spool
from gateway.core.media.pictures import profile_picture
from gateway.core.media.uploads import media_for
from gateway.core.runtime import Runtime
from gateway.core.sending.commands import local_media
from gateway.core.sending.validation import check_text
from gateway.model import commands
from gateway.model.caller import Caller
from gateway.model.content import Content
from gateway.model.media import MediaSource

_LONGEST_POST = 700


class ProfileChanges(Input):
    name: Annotated[str, Meta(max_length=25, pattern=r"\S")] | None = None
    about: Annotated[str, Meta(max_length=139)] | UnsetType | None = UNSET
    picture: MediaSource | None = None


class NewStatusPost(Input):
    type: Literal["text", "image", "video"] = "text"
    body: Annotated[str, Meta(max_length=_LONGEST_POST)] | None = None
    media: MediaSource | None = None
    background_color: Annotated[
        str,
        Meta(
            pattern=r"^#?[0-9A-Fa-f]{6}$",
            description="The background of a text status, as #RRGGBB.",
        ),
    ] = "#075E54"


class StatusPost(Struct):
    wa_message_id: str


async def get_profile(runtime: Runtime, caller: Caller, account_id: str) -> commands.Profile:
    return await runtime.dispatcher.ask_connected(caller, account_id, commands.GetProfile())


async def change_profile(
    runtime: Runtime, caller: Caller, account_id: str, changes: ProfileChanges
) -> None:
    account = await runtime.db.read(find_account, caller, account_id)
    require_connected(account, commands.ChangeProfile)
    if changes == ProfileChanges():
        raise Invalid.field("name", "Give at least one of name, about and picture.")
    picture = (
        await profile_picture(runtime, caller, account, changes.picture)
        if changes.picture
        else None
    )
    about = None if changes.about is UNSET else changes.about or ""
    command = commands.ChangeProfile(name=changes.name, about=about, picture=picture)
    await runtime.dispatcher.perform(account_id, command)
    await runtime.db.write(audit, caller, "account.profile_changed", account_id)


async def post_status(
    runtime: Runtime, caller: Caller, account_id: str, new: NewStatusPost, spool: Spool | None
) -> StatusPost:
    """It goes at once, not through the queue: a post belongs to no chat and has no events."""
    account = await runtime.db.read(find_account, caller, account_id)
    require_connected(account, commands.PostStatus)
    provider = PROVIDERS[account.provider]
    content = Content(type=new.type, body=new.body)
    check_text(provider, content)
    if (new.type == "text") != (new.media is None):
        raise Invalid.field("media", 'Give media with "type": "image" or "video", and only then.')
    command = commands.PostStatus(
        content=content, background_rgb=int(new.background_color.removeprefix("#"), 16)
    )
    async with AsyncExitStack() as files:
        if new.media:
            stored = media_for(runtime, caller, account_id, provider, content, new.media, spool)
            command.media = await runtime.db.read(
                local_media, await files.enter_async_context(stored)
            )
        sent = await runtime.dispatcher.perform(account_id, command)
    await runtime.db.write(audit, caller, "status.posted", account_id)
    return StatusPost(sent.wa_message_id)


async def delete_status(
    runtime: Runtime, caller: Caller, account_id: str, wa_message_id: str
) -> None:
    command = commands.DeleteStatus(wa_message_id=wa_message_id)
    await runtime.dispatcher.ask_connected(caller, account_id, command)
    await runtime.db.write(audit, caller, "status.deleted", account_id)
