"""What the simulated phone knows: its groups, and the sends that were set up to fail."""

import secrets
from typing import Any, Literal

from msgspec import Struct, field

from gateway.base import clock
from gateway.model import addresses, commands
from gateway.model.commands import Command, Contact, Group, Participant, Profile
from gateway.model.content import Failure
from gateway.model.failures import refused
from gateway.model.updates import AnyUpdate, MembershipChanged, Party

PHONE_NUMBER = "15550100000"
OWN_ID = addresses.address(PHONE_NUMBER, addresses.PHONE)
NOT_ON_WHATSAPP = "This number is not on WhatsApp."

# No country has this code.
_UNASSIGNED = "999"


class FailNextSend(Command[None]):
    chat_id: str
    failure: Failure


class ChangeMembers(Command[None]):
    """Someone else did it. A group that the phone does not know yet appears."""

    chat: Party
    action: Literal["added", "removed"]
    participant_ids: list[str]


def new_wa_id() -> str:
    return "SANDBOX" + secrets.token_hex(10).upper()


def is_on_whatsapp(person_id: str) -> bool:
    return not (addresses.phone_number_of(person_id) or "").startswith(_UNASSIGNED)


def _new_invite_code() -> str:
    return secrets.token_hex(11)


def _new_group_id() -> str:
    return addresses.address(f"120363{secrets.randbelow(10**12):012d}", addresses.GROUP)


class _Group(Struct):
    name: str
    # Whether each is an admin.
    members: dict[str, bool] = field(default_factory=lambda: {OWN_ID: True})
    invite_code: str = field(default_factory=_new_invite_code)
    description: str | None = None
    announce_only: bool = False
    locked: bool = False
    disappearing_seconds: int = 0


class Phone(Struct):
    groups: dict[str, _Group] = {}
    failures: dict[str, Failure] = {}
    profile: Profile = field(default_factory=lambda: Profile(name="Sandbox", about=None))
    blocked: set[str] = set()

    def carry_out(self, command: Command[Any], updates: list[AnyUpdate]) -> Any:
        """Adds to `updates` what WhatsApp would report next."""
        match command:
            case commands.ListContacts():
                people = {each for group in self.groups.values() for each in group.members}
                return [_contact(each) for each in sorted(people - {OWN_ID})]
            case commands.ListGroups():
                return [self._view(chat_id) for chat_id in self.groups]
            case commands.GetGroup():
                return self._view(command.chat_id)
            case commands.CreateGroup():
                return self._create(command)
            case commands.RenameGroup():
                self._group(command.chat_id).name = command.name
            case commands.ChangeParticipants():
                return self._change_participants(command, updates)
            case commands.GetInviteLink():
                group = self._group(command.chat_id)
                group.invite_code = _new_invite_code() if command.reset else group.invite_code
                return f"https://chat.whatsapp.invalid/{group.invite_code}"
            case commands.LeaveGroup():
                self._group(command.chat_id)
                del self.groups[command.chat_id]
                updates.append(_membership(command.chat_id, "removed", [OWN_ID]))
            case commands.JoinGroup():
                return self._join(command.invite_code, updates)
            case commands.ChangeGroup():
                _apply(
                    command, self._group(command.chat_id), "description", "announce_only", "locked"
                )
            case commands.SetDisappearingTimer():
                if addresses.chat_type_of(command.chat_id) == "group":
                    self._group(command.chat_id).disappearing_seconds = command.seconds
            case commands.GetProfile():
                return self.profile
            case commands.ChangeProfile():
                _apply(command, self.profile, "name", "about")
            case commands.BlockContact():
                self._block(command)
            case commands.ListBlockedContacts():
                return [_contact(each) for each in self.blocked]
            case commands.PostStatus():
                return commands.Sent(wa_message_id=new_wa_id())
            case ChangeMembers():
                self._change_members(command)
            case FailNextSend():
                self.failures[command.chat_id] = command.failure
            case _:
                raise refused("unsupported", "The sandbox cannot do this.")
        return None

    def _group(self, chat_id: str) -> _Group:
        if chat_id not in self.groups:
            raise refused("not_found", "The account is in no such group.")
        return self.groups[chat_id]

    def _view(self, chat_id: str) -> Group:
        group = self._group(chat_id)
        members = [_participant(group, each) for each in group.members]
        return Group(
            chat_id=chat_id,
            name=group.name,
            description=group.description or None,
            participants=members,
            announce_only=group.announce_only,
            locked=group.locked,
            disappearing_seconds=group.disappearing_seconds,
        )

    def _join(self, invite_code: str, updates: list[AnyUpdate]) -> str:
        """Every code works: one that the phone does not know is of a new group."""
        for chat_id, group in self.groups.items():
            if group.invite_code == invite_code:
                return chat_id
        chat_id = _new_group_id()
        self.groups[chat_id] = _Group("Sandbox group", invite_code=invite_code)
        updates.append(_membership(chat_id, "added", [OWN_ID]))
        return chat_id

    def _block(self, command: commands.BlockContact) -> None:
        if not is_on_whatsapp(command.person_id):
            raise refused("not_on_whatsapp", NOT_ON_WHATSAPP)
        (self.blocked.add if command.blocked else self.blocked.discard)(command.person_id)

    def _create(self, command: commands.CreateGroup) -> Group:
        chat_id = _new_group_id()
        group = self.groups[chat_id] = _Group(command.name)
        people = [each for each in command.participant_ids if each != OWN_ID]
        results = [_participant(group, each, _change(group, "add", each)) for each in people]
        everyone = [_participant(group, OWN_ID), *results]
        return Group(chat_id=chat_id, name=group.name, participants=everyone)

    def _change_participants(
        self, command: commands.ChangeParticipants, updates: list[AnyUpdate]
    ) -> list[Participant]:
        group, action = self._group(command.chat_id), command.action
        results = [
            _participant(group, each, _change(group, action, each))
            for each in command.participant_ids
        ]
        if action in ("add", "remove") and (
            done := [each.id for each in results if not each.error]
        ):
            updates.append(
                _membership(command.chat_id, "added" if action == "add" else "removed", done)
            )
        return results

    def _change_members(self, command: ChangeMembers) -> None:
        group = self.groups.setdefault(command.chat.id, _Group("Sandbox group"))
        group.name = command.chat.name or group.name
        for each in command.participant_ids:
            if command.action == "added":
                group.members.setdefault(each, False)
            else:
                group.members.pop(each, None)
        if OWN_ID not in group.members:
            del self.groups[command.chat.id]


def _apply(command: Command[None], target: Struct, *names: str) -> None:
    for name in names:
        if (value := getattr(command, name)) is not None:
            setattr(target, name, value)


def _change(group: _Group, action: str, person_id: str) -> str | None:
    """Returns why not."""
    if person_id == OWN_ID:
        return "This is the account's own number. Leave the group instead."
    if not is_on_whatsapp(person_id):
        return NOT_ON_WHATSAPP
    if (person_id in group.members) == (action == "add"):
        return f"This person is {'already' if action == 'add' else 'not'} in the group."
    if action == "remove":
        del group.members[person_id]
    else:
        group.members[person_id] = action == "promote"
    return None


def _participant(group: _Group, person_id: str, error: str | None = None) -> Participant:
    number, is_admin = addresses.phone_number_of(person_id), group.members.get(person_id, False)
    return Participant(id=person_id, phone_number=number, is_admin=is_admin, error=error)


def _contact(person_id: str) -> Contact:
    return Contact(id=person_id, phone_number=addresses.phone_number_of(person_id), name=None)


def _membership(
    chat_id: str, action: Literal["added", "removed"], people: list[str]
) -> MembershipChanged:
    return MembershipChanged(
        chat=Party(chat_id),
        action=action,
        participants=[Party(each) for each in people],
        actor=Party(OWN_ID),
        at=clock.now(),
    )
