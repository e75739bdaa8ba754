"""Refuses a status post that would reach the wrong people, or nobody.

whatsmeow chooses the recipients, and neonize cannot pass it others. It takes the allow list, or
else each saved contact whose exact id is not on the excluded list. It ignores the block list.
"""

from collections.abc import Iterable

from gateway.connectors.linked.device.command_context import CommandContext
from gateway.connectors.linked.library import wire
from gateway.connectors.linked.translate.context import id_of, jid_of
from gateway.model.addresses import phone_number_of
from gateway.model.failures import ConnectorError, refused

_CHOOSE_PEOPLE = 'On the phone, set Status privacy to "Only share with…" and choose who may see it.'
_LOOKED_UP_AT_ONCE = 500


def check_audience(context: CommandContext) -> None:
    """Raises ConnectorError. No error names a person, since the caller may only send."""
    privacy = _default_privacy(context)
    listed = _ids(privacy.List)
    if privacy.Type == privacy.WHITELIST:
        recipients, excluded = _without_me(context, listed), set()
        if not recipients:
            raise _nobody('the list under "Only share with…" is empty.', "Add people on the phone.")
    else:
        recipients, excluded = _saved_contacts(context) - listed, listed
        if not recipients:
            raise _nobody("Status privacy excludes every saved contact.", _CHOOSE_PEOPLE)
    if count := len(_among(context, recipients, excluded)):
        raise _wrong_people(
            f"It would reach {count} of the people whom Status privacy excludes, because WhatsApp"
            " lists them under another id than the address book does."
        )
    if count := len(_among(context, recipients, _ids(context.client.get_blocklist().JIDs))):
        raise _wrong_people(f"It would reach {count} of the people whom this number has blocked.")
    # whatsmeow keeps this answer for the send.
    if not context.client.get_user_devices(*map(jid_of, recipients)):
        raise _nobody("none of the people who may see it is on WhatsApp.", _CHOOSE_PEOPLE)


def _default_privacy(context: CommandContext) -> wire.StatusPrivacy:
    first, *others = context.client.get_status_privacy()
    # neonize reports a mode that it does not know as "My contacts", with that mode's list.
    is_unknown = first.Type == first.CONTACTS and first.List
    if is_unknown or (others and not first.IsDefault):
        raise _wrong_people("The gateway cannot read the phone's Status privacy setting.")
    return first


def _saved_contacts(context: CommandContext) -> set[str]:
    entries = context.client.contact.get_all_contacts()
    if saved := _without_me(context, _ids(each.JID for each in entries if each.Info.FullName)):
        return saved
    raise _nobody(
        "the phone has not shared any saved contacts with this device.",
        f"After pairing, wait a few minutes with WhatsApp open. Or: {_CHOOSE_PEOPLE}",
    )


def _among(context: CommandContext, recipients: set[str], barred: set[str]) -> set[str]:
    """The hidden ids, where known, of the people who are in both sets under either id."""
    if not barred:
        return set()
    # WhatsApp tells the hidden id of a number, and never the reverse.
    for people, others in ((recipients, barred), (barred, recipients)):
        if not all(map(phone_number_of, others)):
            _learn_hidden_ids(context, people)
    on_wire = context.translation.on_wire
    return set(map(on_wire, recipients)) & set(map(on_wire, barred))


def _learn_hidden_ids(context: CommandContext, people: set[str]) -> None:
    """Raises ConnectorError if someone who is on WhatsApp remains without one."""
    other_id = context.translation.other_id
    numbers = [each for each in people if phone_number_of(each) and not other_id(each)]
    for start in range(0, len(numbers), _LOOKED_UP_AT_ONCE):
        some = numbers[start : start + _LOOKED_UP_AT_ONCE]
        # neonize drops the hidden ids from the answer, but whatsmeow has stored them by then.
        answers = context.client.get_user_info(*map(jid_of, some))
        not_on_whatsapp = _ids(each.JID for each in answers if not each.UserInfo.Devices)
        if not all(other_id(each) or each in not_on_whatsapp for each in some):
            raise _wrong_people(
                "WhatsApp did not tell a contact's hidden id, so the gateway cannot rule out that"
                " they are excluded or blocked."
            )


def _ids(jids: Iterable[wire.JID]) -> set[str]:
    return set(filter(None, map(id_of, jids)))


def _without_me(context: CommandContext, people: set[str]) -> set[str]:
    return {each for each in people if not context.translation.is_me(each)}


def _nobody(cause: str, fix: str) -> ConnectorError:
    return refused("no_audience", f"Nothing was posted. Nobody would see it: {cause}", fix)


def _wrong_people(cause: str) -> ConnectorError:
    return refused("wrong_audience", f"Nothing was posted. {cause}", _CHOOSE_PEOPLE)
