"""Groups. They live at WhatsApp, so each call asks it."""

import re
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType, field

from gateway.base.errors import Invalid
from gateway.base.inputs import Input
from gateway.core.access.audit import audit
from gateway.core.accounts.dispatcher import require_connected
from gateway.core.accounts.queries import find_account
from gateway.core.media.pictures import profile_picture
from gateway.core.messages.aliases import current_ids
from gateway.core.messages.recipients import recipients_of
from gateway.core.receiving.intake import Intake
from gateway.core.runtime import Runtime
from gateway.db.pages import Page, PageRequest, page_by_id
from gateway.db.transaction import Transaction
from gateway.model import addresses, commands
from gateway.model.addresses import recipient
from gateway.model.caller import Caller
from gateway.model.commands import Command, Group, Participant, Result
from gateway.model.failures import ConnectorError
from gateway.model.media import MediaSource
from gateway.model.updates import ChatChanged, Party

GroupName = Annotated[str, Meta(min_length=1, max_length=100, pattern=r"\S")]
MOST_PARTICIPANTS = 1024
# The sandbox's own links end in .invalid.
_INVITE_LINK = re.compile(
    r"(?:(?:https?://)?chat\.whatsapp\.(?:com|invalid)/(?:invite/)?)?([\w-]{10,40})/?(?:[?#].*)?",
    re.ASCII | re.IGNORECASE,
)


class NewGroup(Input):
    name: GroupName
    participants: Annotated[list[str], Meta(max_length=MOST_PARTICIPANTS)] = field(
        default_factory=list
    )


class GroupChanges(Input):
    name: GroupName | None = None
    description: Annotated[str, Meta(max_length=2048)] | UnsetType | None = UNSET
    picture: MediaSource | None = None
    announce_only: Annotated[bool, Meta(description="Only admins can write.")] | None = None
    locked: Annotated[bool, Meta(description="Only admins can change the details.")] | None = None


class Invitation(Input):
    url: Annotated[str, Meta(description="An invite link, or its code.")]


class JoinedGroup(Struct):
    chat_id: str
    # False while an admin has yet to approve.
    joined: bool


class ParticipantChanges(Input):
    action: Literal["add", "remove", "promote", "demote"]
    participants: Annotated[list[str], Meta(min_length=1, max_length=MOST_PARTICIPANTS)]


class ChangedParticipants(Struct):
    # Those for whom it was refused have an `error`.
    participants: list[Participant]


class InviteLink(Struct):
    url: str


def group_id(typed: str) -> str:
    """Raises Invalid."""
    if not typed.strip().lower().endswith("@" + addresses.GROUP):
        raise Invalid.field("chat_id", "Give a group's chat_id, which ends in @g.us.")
    return recipient(typed, "chat_id")


class Groups:
    """One account's groups, on a caller's behalf."""

    def __init__(self, runtime: Runtime, caller: Caller, account_id: str) -> None:
        self._runtime, self._caller, self._account_id = runtime, caller, account_id

    async def page(self, page: PageRequest) -> Page[Group]:
        groups = await self._ask(commands.ListGroups())
        return page_by_id({group.chat_id: group for group in groups}, page)

    async def read(self, chat_id: str) -> Group:
        return await self._ask(commands.GetGroup(chat_id=group_id(chat_id)))

    async def create(self, new: NewGroup) -> Group:
        people = await self._people(new.participants)
        group = await self._ask(commands.CreateGroup(name=new.name, participant_ids=people))
        await self._record("group.created", group.chat_id, group.name)
        return group

    async def change(self, chat_id: str, changes: GroupChanges) -> Group:
        runtime, chat_id = self._runtime, group_id(chat_id)
        account = await runtime.db.read(find_account, self._caller, self._account_id)
        require_connected(account, commands.ChangeGroup)
        if changes == GroupChanges():
            raise Invalid.field("name", "Give a name, or another field to change.")
        source = changes.picture
        details = commands.ChangeGroup(
            chat_id=chat_id,
            description=None if changes.description is UNSET else changes.description or "",
            picture=await profile_picture(runtime, self._caller, account, source)
            if source
            else None,
            announce_only=changes.announce_only,
            locked=changes.locked,
        )
        if changes.name:
            await self._ask(commands.RenameGroup(chat_id=chat_id, name=changes.name))
            await self._record("group.renamed", chat_id, changes.name)
        if details != commands.ChangeGroup(chat_id=chat_id):
            await self._ask(details)
            await self._record("group.changed", chat_id)
        return await self.read(chat_id)

    async def join(self, invitation: Invitation) -> JoinedGroup:
        if not (link := _INVITE_LINK.fullmatch(invitation.url.strip())):
            raise Invalid.field(
                "url", "Give a link such as https://chat.whatsapp.com/AbCdEf123456."
            )
        chat_id = await self._ask(commands.JoinGroup(invite_code=link[1]))
        try:
            name = (await self.read(chat_id)).name
        except ConnectorError as error:
            if error.failure.code != "not_found":
                raise
            name = None
        await self._record("group.joined", chat_id, name)
        return JoinedGroup(chat_id, joined=name is not None)

    async def change_participants(
        self, chat_id: str, changes: ParticipantChanges
    ) -> ChangedParticipants:
        command = commands.ChangeParticipants(
            chat_id=group_id(chat_id),
            action=changes.action,
            participant_ids=await self._people(changes.participants),
        )
        changed = await self._ask(command)
        await self._record("group.participants_changed", command.chat_id)
        return ChangedParticipants(changed)

    async def invite_link(self, chat_id: str, *, reset: bool = False) -> InviteLink:
        command = commands.GetInviteLink(chat_id=group_id(chat_id), reset=reset)
        link = InviteLink(await self._ask(command))
        if reset:
            await self._record("group.invite_link_reset", command.chat_id)
        return link

    async def leave(self, chat_id: str) -> None:
        command = commands.LeaveGroup(chat_id=group_id(chat_id))
        await self._ask(command)
        await self._record("group.left", command.chat_id)

    async def _ask(self, command: Command[Result]) -> Result:
        return await self._runtime.dispatcher.ask_connected(self._caller, self._account_id, command)

    async def _people(self, typed: list[str]) -> list[str]:
        def read(tx: Transaction) -> list[str]:
            ids = recipients_of(tx, self._caller, self._account_id).people(typed, "participants")
            today = current_ids(tx, self._account_id, ids)
            return list(dict.fromkeys(today[each] for each in ids))

        return await self._runtime.db.read(read)

    async def _record(self, action: str, chat_id: str, name: str | None = None) -> None:
        """WhatsApp need not tell a device of a change that it made itself."""
        if name:
            renamed = ChatChanged(chat=Party(chat_id, name=name))
            await self._runtime.shared(Intake).report(self._account_id, [renamed])
        await self._runtime.db.write(audit, self._caller, action, chat_id)
