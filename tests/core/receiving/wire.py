"""One conversation in each provider's own words, put through its real translation.

Each method gives the updates of one thing that happens. Times are seconds after START, and `by`
is CUSTOMER, STRANGER or OWNER.
"""

import json
from types import SimpleNamespace

from gateway.connectors.linked.library import wire
from gateway.connectors.linked.translate.context import TranslationContext, jid_of
from gateway.connectors.linked.translate.events import TRANSLATORS
from gateway.connectors.meta.notifications import read_notification
from gateway.model import updates as u
from gateway.model.content import Content, Reaction
from tests.support import meta_payloads as meta

START = 1_750_000_000
OWNER, CUSTOMER, STRANGER = "15550100000", "15550100001", "15550100002"
GROUP = "120363000000000001"


def _read(payload):
    parts = read_notification(json.dumps(payload).encode(), 0)
    return [update for part in parts for update in part.updates]


class Provider:
    def __init__(self, *, in_group=False):
        self.in_group = in_group

    def chat_of(self, by):
        if self.in_group:
            return f"{GROUP}@g.us"
        return f"{CUSTOMER if by == OWNER else by}@s.whatsapp.net"


class Cloud(Provider):
    NUMBER = SimpleNamespace(id="1", phone_number=OWNER, business=SimpleNamespace(id="2"))

    def _item(self, key, at, by, kind, content, **more):
        group = GROUP if self.in_group else None
        return meta.message(kind, content, by, id=key, timestamp=START + at, group_id=group, **more)

    def _tell(self, key, at, by, kind, content, **more):
        item = self._item(key, at, by, kind, content, **more)
        if by == OWNER:
            echoes = [item | {"to": CUSTOMER}]
            return _read(
                meta.about_number(self.NUMBER, "smb_message_echoes", message_echoes=echoes)
            )
        return _read(meta.about_number(self.NUMBER, messages=[item]))

    def image(self, by):
        return self._tell("M", 0, by, "image", {"id": "9", "caption": "First"})

    def history(self, by):
        item = self._item("M", 0, by, "image", {"id": "9", "caption": "First"})
        history = [{"threads": [{"id": CUSTOMER, "messages": [item]}]}]
        return _read(meta.about_number(self.NUMBER, "history", history=history))

    def edit(self, at, by, text):
        changed = {"type": "image", "image": {"id": "9", "caption": text}}
        return self._tell(
            f"E{at}", at, by, "edit", {"original_message_id": "M", "message": changed}
        )

    def revoke(self, at, by):
        return self._tell(f"D{at}", at, by, "revoke", {"original_message_id": "M"})

    def reaction(self, at, by):
        return self._tell("R", at, by, "reaction", {"message_id": "M", "emoji": "👍"})

    def reply(self, at, by):
        return self._tell("Q", at, by, "text", {"body": "Nice"}, context={"id": "M"})

    def receipt(self, at, status):
        statuses = [meta.status("M", status, timestamp=START + at)]
        return _read(meta.about_number(self.NUMBER, statuses=statuses))

    def rename(self, at, name):
        groups = [{"group_id": GROUP, "timestamp": START + at, "group_subject": {"text": name}}]
        return _read(meta.about_number(self.NUMBER, "group_settings_update", groups=groups))


class Instagram(Provider):
    def _tell(self, at, by, **content):
        parties = {"sender": {"id": by}, "recipient": {"id": CUSTOMER if by == OWNER else OWNER}}
        item = parties | {"timestamp": (START + at) * 1000} | content
        return _read(meta.about_instagram(SimpleNamespace(id=OWNER), item))

    def image(self, by):
        attached = [{"type": "image", "payload": {"url": "http://127.0.0.1/never-fetched"}}]
        return self._tell(0, by, message={"mid": "M", "text": "First", "attachments": attached})

    def edit(self, at, by, text):
        return self._tell(at, by, message_edit={"mid": "M", "text": text})

    def revoke(self, at, by):
        return self._tell(at, by, message={"mid": "M", "is_deleted": True})

    def reaction(self, at, by):
        return self._tell(at, by, reaction={"mid": "M", "action": "react", "emoji": "👍"})

    def reply(self, at, by):
        return self._tell(at, by, message={"mid": "Q", "text": "Nice", "reply_to": {"mid": "M"}})

    def receipt(self, at, status):
        return self._tell(at, CUSTOMER, read={"mid": "M"}) if status == "read" else []


class Linked(Provider):
    IMAGE = {"imageMessage": {"caption": "First", "mimetype": "image/png", "directPath": "/x"}}

    def _translate(self, event):
        context = TranslationContext(me=u.Party(f"{OWNER}@s.whatsapp.net"))
        return TRANSLATORS[type(event)](event, context).updates

    def _tell(self, key, at, by, message):
        source = {"Chat": jid_of(self.chat_of(by)), "Sender": jid_of(f"{by}@s.whatsapp.net")}
        source |= {"IsFromMe": by == OWNER, "IsGroup": self.in_group}
        info = {"ID": key, "Timestamp": (START + at) * 1000, "MessageSource": source}
        return self._translate(wire.Message(Info=info, Message=message))

    def image(self, by):
        return self._tell("M", 0, by, self.IMAGE)

    def history(self, by):
        key = {"ID": "M", "fromMe": by == OWNER}
        past = [{"message": {"key": key, "message": self.IMAGE, "messageTimestamp": START}}]
        conversations = [{"ID": self.chat_of(by), "messages": past}]
        return self._translate(wire.HistorySync(Data={"conversations": conversations}))

    def edit(self, at, by, text):
        changed = {"imageMessage": {"caption": text}}
        change = {"type": "MESSAGE_EDIT", "key": {"ID": "M"}, "editedMessage": changed}
        return self._tell(f"E{at}", at, by, {"protocolMessage": change})

    def revoke(self, at, by):
        change = {"type": "REVOKE", "key": {"ID": "M"}}
        return self._tell(f"D{at}", at, by, {"protocolMessage": change})

    def reaction(self, at, by):
        return self._tell("R", at, by, {"reactionMessage": {"key": {"ID": "M"}, "text": "👍"}})

    def reply(self, at, by):
        text = {"text": "Nice", "contextInfo": {"stanzaID": "M"}}
        return self._tell("Q", at, by, {"extendedTextMessage": text})

    def receipt(self, at, status):
        kind = wire.Receipt.READ if status == "read" else wire.Receipt.DELIVERED
        return self._translate(wire.Receipt(MessageIDs=["M"], Type=kind, Timestamp=START + at))

    def rename(self, at, name):
        group = jid_of(f"{GROUP}@g.us")
        event = wire.GroupInfoEvent(JID=group, Name={"Name": name}, Timestamp=START + at)
        return self._translate(event)


class Sandbox(Provider):
    """It has no translation: it reports updates as they are."""

    def _about(self, by):
        sender = None if by == OWNER else u.Party(f"{by}@s.whatsapp.net")
        return {"chat": u.Party(self.chat_of(by)), "sender": sender}

    def seen(self, key, at, by, content, **more):
        more |= self._about(by) | {"sent_at": (START + at) * 1000, "from_me": by == OWNER}
        return [u.MessageSeen(wa_message_id=key, content=content, **more)]

    def image(self, by, **more):
        content = Content(type="image", body="First")
        return self.seen("M", 0, by, content, media=u.RemoteMedia(source="9"), **more)

    def history(self, by):
        return self.image(by, history=True)

    def edit(self, at, by, text):
        about = self._about(by)
        return [u.MessageEdited(wa_message_id="M", body=text, at=(START + at) * 1000, **about)]

    def revoke(self, at, by):
        return [u.MessageDeleted(wa_message_id="M", at=(START + at) * 1000, **self._about(by))]

    def reaction(self, at, by):
        given = Reaction(emoji="👍", wa_message_id="M")
        return self.seen("R", at, by, Content(type="reaction", reaction=given))

    def reply(self, at, by):
        return self.seen("Q", at, by, Content(type="text", body="Nice"), reply_to="M")

    def receipt(self, at, status):
        return [u.Receipt(wa_message_id="M", status=status, at=(START + at) * 1000)]
