"""The commands about the account itself: its profile, whom it blocks, and its calls."""

from collections.abc import Callable
from typing import Any

from gateway.connectors.linked.device.command_context import CommandContext
from gateway.connectors.linked.library import exc, options
from gateway.connectors.linked.translate.context import id_of, jid_of
from gateway.connectors.linked.translate.errors import failure_for
from gateway.model import addresses, commands
from gateway.model.commands import Contact, Profile
from gateway.model.failures import refused

_ABOUT_REFUSED = (
    "WhatsApp refused the about text, so nothing was changed. It may want at most 50 characters,"
    " or a duration, which the gateway cannot give. Set the text on the phone, and leave out"
    ' "about".'
)


def _get_profile(context: CommandContext, command: commands.GetProfile) -> Profile:
    device = context.client.get_me()
    found = context.client.get_user_info(jid_of(id_of(device.JID)))
    about = found[0].UserInfo.Status if found else None
    return Profile(name=device.PushName or None, about=about or None)


def _change_profile(context: CommandContext, command: commands.ChangeProfile) -> None:
    context.commit()
    # First, because WhatsApp is most likely to refuse it.
    if command.about is not None:
        _set_about(context, command.about)
    if command.picture is not None:
        context.client.set_profile_photo(command.picture)
    if command.name is not None:
        context.client.set_profile_name(command.name)


def _set_about(context: CommandContext, text: str) -> None:
    """WhatsApp takes it with a duration, which neonize always leaves at 0."""
    try:
        context.client.set_status_message(text)
    except exc.SetStatusMessageError as error:
        if failure_for(str(error), committed=True).outcome == "refused":
            raise refused("about_refused", _ABOUT_REFUSED, f"({error})") from None
        raise


def _list_blocked(context: CommandContext, command: commands.ListBlockedContacts) -> list[Contact]:
    people = {
        context.translation.party(id_of(jid)).id for jid in context.client.get_blocklist().JIDs
    }
    return [
        Contact(id=person, phone_number=addresses.phone_number_of(person), name=None)
        for person in people
    ]


def _block(context: CommandContext, command: commands.BlockContact) -> None:
    person, actions = context.require(command.person_id), options.BlocklistAction
    context.commit()
    action = actions.BLOCK if command.blocked else actions.UNBLOCK
    context.client.update_blocklist(jid_of(person.id), action)


def _reject_call(context: CommandContext, command: commands.RejectCall) -> None:
    context.commit()
    context.client.reject_call(jid_of(command.caller_id), command.call_id)


HANDLERS: dict[type, Callable[[CommandContext, Any], Any]] = {
    commands.GetProfile: _get_profile,
    commands.ChangeProfile: _change_profile,
    commands.ListBlockedContacts: _list_blocked,
    commands.BlockContact: _block,
    commands.RejectCall: _reject_call,
}
