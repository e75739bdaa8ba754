"""The commands about people, groups and the link itself."""

from collections.abc import Callable
from typing import Any

from gateway.connectors.linked.device.command_context import CommandContext
from gateway.connectors.linked.library import exc, options, wire
from gateway.connectors.linked.translate.context import id_of, is_person, jid_of
from gateway.model import addresses, commands
from gateway.model.commands import Contact, Group, Participant

_NOT_ON_WHATSAPP = "This number is not on WhatsApp."
_PARTICIPANT_ERRORS = {
    401: "This person has blocked the number.",
    403: "This person's privacy settings forbid it. Send them the invite link.",
    404: "This person is not in the group.",
    408: "This person left the group recently. Send them the invite link.",
    409: "This person is in the group already.",
}


def _list_contacts(context: CommandContext, command: commands.ListContacts) -> list[Contact]:
    """The store lists a person under each of their ids."""
    saved: dict[str, str] = {}
    own: dict[str, str] = {}
    for entry in context.client.contact.get_all_contacts():
        person, info = context.translation.party(id_of(entry.JID)).id, entry.Info
        saved[person] = saved.get(person) or info.FullName or info.FirstName
        own[person] = own.get(person) or info.BusinessName or info.PushName
    for known_as, name in context.notes.names.saved().items():
        person = context.translation.party(known_as).id
        saved[person] = saved.get(person) or name
    return [
        Contact(
            id=person,
            phone_number=addresses.phone_number_of(person),
            name=saved[person] or own[person] or None,
        )
        for person in sorted(saved)
        if is_person(person) and not context.translation.is_me(person)
    ]


def _get_picture(context: CommandContext, command: commands.GetPicture) -> str | None:
    chat = context.resolve(command.chat_id)
    try:
        return (chat and context.client.get_profile_picture(jid_of(chat.id)).URL) or None
    except exc.GetProfilePictureError as error:
        text = error.args[0].Error
        if "profile picture" in text:  # none is set, or it is hidden
            return None
        raise exc.GetProfilePictureError(text) from None


def _create_group(context: CommandContext, command: commands.CreateGroup) -> Group:
    jids, not_on_whatsapp = _resolve_all(context, command.participant_ids)
    context.commit()
    group = _group(context, context.client.create_group(command.name, jids))
    group.participants += not_on_whatsapp
    return group


def _change_participants(
    context: CommandContext, command: commands.ChangeParticipants
) -> list[Participant]:
    jids, not_on_whatsapp = _resolve_all(context, command.participant_ids)
    action = options.ParticipantChange(command.action)
    group = jid_of(command.chat_id)
    context.commit()
    changed = context.client.update_group_participants(group, jids, action) if jids else []
    return [_participant(context, each) for each in changed] + not_on_whatsapp


def _rename_group(context: CommandContext, command: commands.RenameGroup) -> None:
    context.commit()
    context.client.set_group_name(jid_of(command.chat_id), command.name)


def _change_group(context: CommandContext, command: commands.ChangeGroup) -> None:
    client, group = context.client, jid_of(command.chat_id)
    context.commit()
    if command.description is not None:
        client.set_group_topic(group, "", "", command.description)
    if command.picture is not None:
        client.set_group_photo(group, command.picture)
    if command.announce_only is not None:
        client.set_group_announce(group, command.announce_only)
    if command.locked is not None:
        client.set_group_locked(group, command.locked)


def _join_group(context: CommandContext, command: commands.JoinGroup) -> str:
    context.commit()
    return id_of(context.client.join_group_with_link(command.invite_code))


def _get_invite_link(context: CommandContext, command: commands.GetInviteLink) -> str:
    if command.reset:
        context.commit()
    return str(context.client.get_group_invite_link(jid_of(command.chat_id), command.reset))


def _leave_group(context: CommandContext, command: commands.LeaveGroup) -> None:
    context.commit()
    context.client.leave_group(jid_of(command.chat_id))


def _resolve_all(
    context: CommandContext, people: list[str]
) -> tuple[list[wire.JID], list[Participant]]:
    """The ids to give WhatsApp, and the people whom it does not know."""
    resolved = {person: context.resolve(person) for person in people}
    not_on_whatsapp = [
        Participant(id=each, phone_number=addresses.phone_number_of(each), error=_NOT_ON_WHATSAPP)
        for each, party in resolved.items()
        if party is None
    ]
    known = dict.fromkeys(party.alias or party.id for party in resolved.values() if party)
    return list(map(jid_of, known)), not_on_whatsapp


def _group(context: CommandContext, info: wire.GroupInfo) -> Group:
    return Group(
        chat_id=id_of(info.JID),
        name=info.GroupName.Name,
        description=info.GroupTopic.Topic or None,
        participants=[_participant(context, each) for each in info.Participants],
        announce_only=info.GroupAnnounce.IsAnnounce,
        locked=info.GroupLocked.isLocked,
        disappearing_seconds=info.GroupEphemeral.DisappearingTimer,
    )


def _participant(context: CommandContext, member: wire.GroupParticipant) -> Participant:
    person = context.translation.party(id_of(member.JID), id_of(member.PhoneNumber)).id
    refusal = _PARTICIPANT_ERRORS.get(member.Error, f"WhatsApp refused with code {member.Error}.")
    return Participant(
        id=person,
        phone_number=addresses.phone_number_of(person),
        is_admin=member.IsAdmin,
        error=refusal if member.Error else None,
    )


HANDLERS: dict[type, Callable[[CommandContext, Any], Any]] = {
    commands.RequestPairCode: lambda context, it: context.client.PairPhone(it.phone_number, True),
    commands.Logout: lambda context, it: context.client.logout(),
    commands.ListContacts: _list_contacts,
    commands.LookUpNumber: lambda context, it: context.look_up(it.phone_number),
    commands.GetPicture: _get_picture,
    commands.ListGroups: lambda context, it: [
        _group(context, g) for g in context.client.get_joined_groups()
    ],
    commands.GetGroup: lambda context, it: _group(
        context, context.client.get_group_info(jid_of(it.chat_id))
    ),
    commands.CreateGroup: _create_group,
    commands.RenameGroup: _rename_group,
    commands.ChangeParticipants: _change_participants,
    commands.GetInviteLink: _get_invite_link,
    commands.ChangeGroup: _change_group,
    commands.JoinGroup: _join_group,
    commands.LeaveGroup: _leave_group,
}
