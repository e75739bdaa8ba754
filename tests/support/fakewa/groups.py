"""Groups, as a phone changes them and as a linked device asks about them."""

import secrets

from tests.support.fakewa.loop import blocking
from tests.support.fakewa.stanzas import Refusal, child, children, node, now, text_in, user_of

# Each with the tag that turns it off.
_SETTINGS = {"announcement": "not_announcement", "locked": "unlocked"}


class Group:
    """Its first member is its admin."""

    def __init__(self, name, members):
        self.jid = f"120363{secrets.randbelow(10**12):012d}@g.us"
        self.name, self.members, self.admins = name, list(members), {members[0]}
        self.description = self.picture_bytes = None
        self.timer, self.settings = 0, set()
        self.invite_code = secrets.token_hex(11)

    @blocking
    async def add(self, phone, by):
        await self.change("add", [phone], by)

    @blocking
    async def remove(self, phone, by):
        await self.change("remove", [phone], by)

    @blocking
    async def rename(self, name, by):
        await self.set_name(name, by)

    async def set_name(self, name, by):
        self.name = name
        await self._notify(self.members, by, node("subject", {"subject": name, "s_t": now()}))

    async def change(self, action, phones, by):
        audience = list(self.members)
        if action == "add":
            self.members += phones
            await self._notify(phones, by, node("create", {}, [self.describe()]))
        elif action == "remove":
            self.members = [member for member in self.members if member not in phones]
        elif action == "promote":
            self.admins |= set(phones)
        else:
            self.admins -= set(phones)
        await self._notify(audience, by, node(action, {}, list(map(self.participant, phones))))

    def participant(self, phone, error=None):
        number = None if phone.hides_number else phone.jid
        role = "admin" if phone in self.admins else None
        attributes = {"jid": phone.lid, "phone_number": number, "type": role, "error": error}
        return node("participant", attributes)

    def describe(self):
        parts = list(map(self.participant, self.members))
        if self.description:
            body = node("body", {}, self.description.encode())
            parts.append(node("description", {"id": "1", "t": now()}, [body]))
        parts += map(node, self.settings)
        if self.timer:
            parts.append(node("ephemeral", {"expiration": self.timer}))
        attributes = {"id": user_of(self.jid), "subject": self.name, "creation": now()}
        return node("group", attributes | {"addressing_mode": "lid"}, parts)

    async def _notify(self, audience, by, change):
        attributes = {"from": self.jid, "type": "w:gp2", "participant": by.lid, "t": now()}
        for device in filter(None, (phone.device for phone in audience)):
            stanza_id = {"id": secrets.token_hex(8)}
            await device.queue(node("notification", attributes | stanza_id, [change]))


async def answer_group_query(server, asker, query):
    request = children(query)[0]
    if request.tag == "participating":
        joined = [group for group in server.groups.values() if asker in group.members]
        return [node("groups", {}, [group.describe() for group in joined])]
    if request.tag == "create":
        invited = filter(None, _named(server, request).values())
        return [server.group(request.attrs["subject"], asker, *invited).describe()]
    if request.tag == "invite" and "code" in request.attrs:
        return await _join(server, asker, request.attrs["code"])
    jid = child(request, "group").attrs["id"] if request.tag == "leave" else query.attrs["to"]
    group = server.groups.get(jid)
    if group is None:
        raise Refusal(404, "item-not-found")
    if asker not in group.members:
        raise Refusal(403, "forbidden")
    if request.tag == "query":
        return [group.describe()]
    if request.tag == "leave":
        return await group.change("remove", [asker], asker)
    if asker not in group.admins:
        raise Refusal(401, "not-authorized")
    if request.tag == "subject":
        return await group.set_name(text_in(request), asker)
    if request.tag in (
        "description",
        "ephemeral",
        "not_ephemeral",
        *_SETTINGS,
        *_SETTINGS.values(),
    ):
        return _change_setting(group, request)
    if request.tag == "invite":
        if query.attrs["type"] == "set":
            group.invite_code = secrets.token_hex(11)
        return [node("invite", {"code": group.invite_code})]
    return await _change_participants(group, asker, request.tag, _named(server, request))


async def _join(server, asker, code):
    for group in server.groups.values():
        if group.invite_code == code:
            await group.change("add", [asker], asker)
            return [node("group", {"jid": group.jid})]
    raise Refusal(406, "not-acceptable")


def _change_setting(group, request):
    if request.tag == "description":
        body = child(request, "body")
        group.description = body and text_in(body)
    elif request.tag.endswith("ephemeral"):
        group.timer = int(request.attrs.get("expiration", 0))
    elif request.tag in _SETTINGS:
        group.settings.add(request.tag)
    else:
        group.settings -= {on for on, off in _SETTINGS.items() if off == request.tag}


def _named(server, request):
    jids = [each.attrs["jid"] for each in children(request, "participant")]
    return {jid: server.phones.get(user_of(jid)) for jid in jids}


async def _change_participants(group, asker, action, named):
    changed, refused = [], []
    for jid, phone in named.items():
        if phone is None:
            refused.append(node("participant", {"jid": jid, "error": 404}))
        elif (phone in group.members) == (action == "add"):
            refused.append(group.participant(phone, error=409 if action == "add" else 404))
        else:
            changed.append(phone)
    if changed:
        await group.change(action, changed, asker)
    return [node(action, {}, [*map(group.participant, changed), *refused])]
