"""Translates one change of a WhatsApp Business Account into updates."""

from collections.abc import Callable
from typing import Literal

from gateway.base.ids import is_id
from gateway.connectors.meta.cloud_content import UNAVAILABLE, read_content
from gateway.connectors.meta.graph_errors import read_failure
from gateway.connectors.meta.json_fields import (
    Fields,
    UnhandledItem,
    fields,
    first,
    identifier,
    items,
    moment,
    required,
    text,
    unhandled,
)
from gateway.connectors.meta.people import (
    People,
    digits,
    group,
    person_id,
    read_id_change,
    with_shared_number,
)
from gateway.connectors.meta.templates import language_code
from gateway.model.addresses import BSUID, PHONE
from gateway.model.updates import (
    AccessChanged,
    AnyUpdate,
    CallOffered,
    ChatChanged,
    HistoryFilled,
    IdChanged,
    IdentityLearnt,
    MarketingChosen,
    MembershipChanged,
    MessageDeleted,
    MessageEdited,
    MessageSeen,
    Party,
    Receipt,
    TemplateStatusChanged,
)

# Takes an item, the people of its change, and the time to use where the item gives none.
_Reader = Callable[[Fields, People, int], list[AnyUpdate]]

_STATUSES: dict[str, Literal["sent", "delivered", "read", "failed"]] = {
    "sent": "sent",
    "delivered": "delivered",
    "read": "read",
    "played": "read",
    "failed": "failed",
}
_REMOVALS = {
    "ACCOUNT_DELETED": "The WhatsApp Business Account was deleted at Meta.",
    "ACCOUNT_OFFBOARDED": "The number left the Cloud API. Sign it up again at Meta.",
    "PARTNER_REMOVED": "The owner revoked this app's access. Sign the number up again.",
    "PARTNER_APP_UNINSTALLED": "The owner removed this app. Sign the number up again.",
    "ACCOUNT_DISABLED": "Meta disabled the WhatsApp Business Account. See WhatsApp Manager.",
}
# These may name one number of the business.
_ABOUT_ONE_NUMBER = ("PARTNER_REMOVED", "ACCOUNT_OFFBOARDED", "ACCOUNT_RECONNECTED")


def read_change(field: str, value: Fields, at: int) -> list[AnyUpdate]:
    """Never empty and never raises: what gives no other update comes back as `Unhandled`."""
    people = People(value)
    updates: list[AnyUpdate] = []
    for name, read in _READERS.get(field, {}).items():
        for item in items(value.get(name)) if name else [value]:
            try:
                updates += read(fields(item), people, at)
            except UnhandledItem:
                updates.append(unhandled(f"{field}.{name}" if name else field, item))
    if not updates:
        return [unhandled(field, value)]
    if errors := value.get("errors"):
        updates.append(unhandled(f"{field}.errors", errors))
    return updates


def _message(item: Fields, people: People, at: int) -> list[AnyUpdate]:
    updates: list[AnyUpdate] = []
    author = item.get("from"), item.get("from_user_id")
    if change := read_id_change(item):
        sender = change.person
        updates.append(
            IdChanged(earlier=change.earlier, person=sender, notice=required(item.get("id")))
        )
    else:
        sender = with_shared_number(people.find(*author), item)
    chat = group(item["group_id"]) if item.get("group_id") else sender
    activity = _activity(item, chat, sender, at)
    if isinstance(activity[0], MessageSeen):
        activity[0].content.from_username = people.username(*author)
    return updates + activity


def _echo(item: Fields, people: People, at: int) -> list[AnyUpdate]:
    if item.get("group_id"):
        return _activity(item, group(item["group_id"]), None, at)
    return _activity(item, people.find(item.get("to"), item.get("to_user_id")), None, at)


def _activity(item: Fields, chat: Party, sender: Party | None, at: int) -> list[AnyUpdate]:
    at = moment(item.get("timestamp"), at)
    kind = item.get("type")
    if kind in ("revoke", "edit"):
        part = fields(item.get(kind))
        original = required(part.get("original_message_id"))
        if kind == "revoke":
            return [MessageDeleted(wa_message_id=original, chat=chat, sender=sender, at=at)]
        edited, _ = read_content(fields(part.get("message")))
        if edited.type == "unsupported":
            raise UnhandledItem
        return [
            MessageEdited(wa_message_id=original, chat=chat, sender=sender, body=edited.body, at=at)
        ]
    seen = _seen(item, chat, sender, at)
    if seen.content.unsupported_type == UNAVAILABLE:
        seen.placeholder = seen.content_follows = True
        return [seen]
    return [seen, unhandled("unsupported", item)] if seen.content.type == "unsupported" else [seen]


def _seen(item: Fields, chat: Party, sender: Party | None, at: int) -> MessageSeen:
    content, media = read_content(item)
    return MessageSeen(
        wa_message_id=required(item.get("id")),
        chat=chat,
        sender=sender,
        sent_at=at,
        content=content,
        media=media,
        reply_to=identifier(fields(item.get("context")).get("id")),
        from_me=sender is None,
    )


def _history(chunk: Fields, people: People, at: int) -> list[AnyUpdate]:
    """Chats from the phone app, from before the number joined the Cloud API."""
    updates: list[AnyUpdate] = []
    for thread in map(fields, items(chunk.get("threads"))):
        for item in items(thread.get("messages")):
            try:
                updates.append(_past_message(fields(item), thread, people, at))
            except UnhandledItem:
                updates.append(unhandled("history.messages", item))
    return updates


def _past_message(item: Fields, thread: Fields, people: People, at: int) -> MessageSeen:
    context = fields(thread.get("context"))
    chat = people.find(context.get("wa_id") or thread.get("id"), context.get("user_id"))
    author = people.find(item.get("from"), item.get("from_user_id"))
    sender = chat if author.id in (chat.id, chat.alias) else None
    seen = _seen(item, chat, sender, moment(item.get("timestamp"), at))
    seen.history, seen.placeholder = True, item.get("type") == "media_placeholder"
    return seen


def _past_media(item: Fields, people: People, at: int) -> list[AnyUpdate]:
    """The content of one of history's placeholders. One of the owner's may name no chat."""
    content, media = read_content(item)
    if content.type == "unsupported":
        raise UnhandledItem
    recipient = item.get("to"), item.get("to_user_id")
    author = item.get("from"), item.get("from_user_id")
    from_me = any(recipient) or digits(author[0]) == people.own_number
    other = recipient if from_me else author
    filled = HistoryFilled(
        wa_message_id=required(item.get("id")),
        content=content,
        media=media,
        at=moment(item.get("timestamp"), at),
        chat=people.find(*other) if any(other) else None,
        from_me=from_me,
    )
    return [filled]


def _status(item: Fields, people: People, at: int) -> list[AnyUpdate]:
    status = _STATUSES.get(required(item.get("status")))
    if status is None:
        raise UnhandledItem
    own_id = text(item.get("biz_opaque_callback_data"))
    receipt = Receipt(
        wa_message_id=required(item.get("id")),
        status=status,
        at=moment(item.get("timestamp"), at),
        message_id=own_id if own_id and is_id("msg", own_id) else None,
        chat=_recipient(item, people),
        error=read_failure(first(item.get("errors"))) if status == "failed" else None,
    )
    return [receipt]


def _recipient(status: Fields, people: People) -> Party | None:
    try:
        if status.get("recipient_type") == "group":
            return group(status.get("recipient_id"))
        return people.find(status.get("recipient_id"), status.get("recipient_user_id"))
    except UnhandledItem:
        return None


def _call(item: Fields, people: People, at: int) -> list[AnyUpdate]:
    if (item.get("event"), item.get("direction")) != ("connect", "USER_INITIATED"):
        raise UnhandledItem
    caller = people.find(item.get("from"), item.get("from_user_id"))
    at = moment(item.get("timestamp"), at)
    return [CallOffered(call_id=required(item.get("id")), caller=caller, at=at)]


def _new_user_id(item: Fields, people: People, at: int) -> list[AnyUpdate]:
    ids = fields(item.get("user_id"))
    previous, current = person_id(ids.get("previous"), BSUID), person_id(ids.get("current"), BSUID)
    best = person_id(item.get("wa_id"), PHONE) or current
    if best is None:
        raise UnhandledItem
    aliases = [alias for alias in (previous, current) if alias and alias != best]
    return [IdentityLearnt(alias=alias, id=best) for alias in aliases]


def _membership(item: Fields, people: People, at: int) -> list[AnyUpdate]:
    added = item.get("type") == "group_participants_add"
    listed = items(item.get("added_participants" if added else "removed_participants"))
    if not listed:
        raise UnhandledItem
    participants = [
        people.find(member.get("wa_id") or member.get("input"), member.get("user_id"))
        for member in map(fields, listed)
    ]
    by_themselves = item.get("initiated_by") == "participant" or item.get("reason") == "invite_link"
    change = MembershipChanged(
        chat=group(item.get("group_id")),
        action="added" if added else "removed",
        participants=participants,
        actor=participants[0] if by_themselves and len(participants) == 1 else None,
        at=moment(item.get("timestamp"), at),
    )
    return [change]


def _group_name(item: Fields, people: People, at: int) -> list[AnyUpdate]:
    renamed = fields(item.get("group_subject"))
    name = text(item.get("subject")) or text(renamed.get("text"))
    if not name or renamed.get("update_successful") is False or (not renamed and "errors" in item):
        raise UnhandledItem
    chat = group(item.get("group_id"), name)
    return [ChatChanged(chat=chat, at=moment(item.get("timestamp"), at))]


def _template_status(value: Fields, people: People, at: int) -> list[AnyUpdate]:
    change = TemplateStatusChanged(
        template_id=required(value.get("message_template_id")),
        name=required(value.get("message_template_name")),
        language=language_code(required(value.get("message_template_language"))),
        status=required(value.get("event")),
        reason=_template_reason(value),
        at=at,
    )
    return [change]


def _template_reason(value: Fields) -> str | None:
    """Meta's code, then its explanation and advice."""
    code, rejection = text(value.get("reason")), fields(value.get("rejection_info"))
    words = (
        rejection.get("reason"),
        rejection.get("recommendation"),
        fields(value.get("other_info")).get("description"),
    )
    explained = " ".join(filter(None, map(text, words)))
    return ": ".join(filter(None, (None if code == "NONE" else code, explained))) or None


def _account(value: Fields, people: People, at: int) -> list[AnyUpdate]:
    event = required(value.get("event"))
    ban = fields(value.get("ban_info")).get("waba_ban_state")
    if event == "DISABLED_UPDATE" and "DISABLE" in items(ban):
        event = "ACCOUNT_DISABLED"
    change = AccessChanged(granted=True, at=at)
    if event in _ABOUT_ONE_NUMBER:
        change.phone_number = digits(value.get("phone_number"))
    if event == "ACCOUNT_RECONNECTED" or "REINSTATE" in items(ban):
        return [change]
    if event not in _REMOVALS:
        raise UnhandledItem
    change.granted, change.reason, change.message = False, event.lower(), _REMOVALS[event]
    change.app_id = identifier(fields(value.get("waba_info")).get("partner_app_id"))
    if cause := identifier(fields(value.get("disconnection_info")).get("reason")):
        change.message += f" Meta's reason: {cause}."
    return [change]


def _preferences(value: Fields, people: People, at: int) -> list[AnyUpdate]:
    """The change is also kept as unhandled, since it says more than an opt-out holds."""
    updates: list[AnyUpdate] = []
    for item in map(fields, items(value.get("user_preferences"))):
        choice = item.get("value")
        if item.get("category") == "marketing_messages" and choice in ("stop", "resume"):
            person = people.find(item.get("wa_id"), item.get("user_id"))
            when = moment(item.get("timestamp"), at)
            updates.append(MarketingChosen(person=person, opted_out=choice == "stop", at=when))
    return [*updates, unhandled("user_preferences", value)]


# By webhook field: the lists in its value, and what reads their items. "" is the value itself.
_READERS: dict[str, dict[str, _Reader]] = {
    "messages": {"messages": _message, "statuses": _status},
    "smb_message_echoes": {"message_echoes": _echo},
    "history": {"history": _history, "messages": _past_media, "message_echoes": _past_media},
    "calls": {"calls": _call},
    "user_id_update": {"user_id_update": _new_user_id},
    "group_participants_update": {"groups": _membership},
    "group_lifecycle_update": {"groups": _group_name},
    "group_settings_update": {"groups": _group_name},
    "message_template_status_update": {"": _template_status},
    "user_preferences": {"": _preferences},
    "account_update": {"": _account},
}
