"""A person's phone: a real Signal endpoint, which a test taps on."""

import asyncio
import secrets
import zlib
from dataclasses import dataclass

from pyaileys.auth.state import AuthenticationState
from pyaileys.auth.utils import init_auth_creds
from pyaileys.signal.repository import SignalRepository

from tests.support.fakewa.groups import Group
from tests.support.fakewa.loop import blocking
from tests.support.fakewa.stanzas import (
    Message,
    child,
    children,
    node,
    now,
    padded,
    proto,
    unpadded,
    user_of,
)


@dataclass
class Received:
    id: str
    message: Message

    @property
    def text(self):
        return self.message.conversation or self.message.extendedTextMessage.text


class _Keys:
    def __init__(self):
        self._stored = {}

    async def get(self, kind, ids):
        return {each: self._stored.get((kind, each)) for each in ids}

    async def set(self, changes):
        for kind, values in changes.items():
            self._stored |= {(kind, each): value for each, value in values.items()}


class Phone:
    def __init__(self, server, number, name, hides_number):
        self.number, self.name, self.hides_number = number, name, hides_number
        self.jid, self.lid = f"{number}@s.whatsapp.net", f"9{number[::-1]}@lid"
        self.picture = self.picture_bytes = self.about = None
        self.blocked = set()
        # Its lists for status posts: each a mode, the ids on it, and perhaps "default".
        self.status_privacy = []
        # Faults. The GraphQL error code for a change of its about text:
        self.about_error = None
        # Whether a look-up of its number leaves out its privacy id:
        self.withholds_lid = False
        # The kinds of receipt it answers each message with, ahead of the server's acknowledgement.
        self.instant_receipts = []
        # Its linked device, once paired.
        self.device = None
        self.inbox = asyncio.Queue()
        self.credentials = init_auth_creds()
        self.identity = self.credentials.signed_identity_key
        self._server = server
        self._signal = SignalRepository(AuthenticationState(self.credentials, _Keys()))

    @property
    def status_audience(self):
        """The sender chooses it: the phones for which its device's latest post holds a key."""
        post = self.device.stanzas("message", to="status@broadcast")[-1]
        copies = children(child(post, "participants"), "to")
        return {self._server.phones[user_of(each.attrs["jid"])] for each in copies}

    @blocking
    async def scan(self, qr):
        self.device = await self._server.pairing.scan(self, qr)
        return self.device

    @blocking
    async def enter_code(self, code):
        self.device = await self._server.pairing.enter_code(self, code)
        return self.device

    @blocking
    async def receive(self):
        """Waits for the next message from a linked device."""
        return await self.inbox.get()

    @blocking
    async def send(self, to, message, **attributes):
        """Sends text, a Message or its bytes to a phone's device or a group's. Returns the id.

        `attributes` replace the stanza's own: `id`, `t`, `from`. An offline device gets it later.
        """
        message, attributes = _as_message(message), self._envelope() | attributes
        if isinstance(to, Group):
            await self._send_to_group(to, message, attributes)
        else:
            await self._deliver(to.device, message, self._origin() | attributes)
        return attributes["id"]

    @blocking
    async def type_to(self, contact, message, **attributes):
        """The owner writes to a contact on the phone itself, and the linked device gets a copy."""
        copy = Message(
            deviceSentMessage={"destinationJid": contact.lid, "message": _as_message(message)}
        )
        route = {"from": self.lid, "recipient": contact.lid, "peer_recipient_pn": contact.jid}
        attributes = self._envelope() | route | attributes
        await self._deliver(self.device, copy, attributes)
        return attributes["id"]

    @blocking
    async def send_unreadable(self, to, *, view_once=False):
        """A message that cannot be decrypted, or that WhatsApp keeps from linked devices."""
        attributes = self._envelope() | self._origin() | ({"type": "media"} if view_once else {})
        withheld = node("unavailable", {"type": "view_once"})
        garbled = node("enc", {"v": 2, "type": "msg"}, b"\x33" + bytes(64))
        await to.device.queue(node("message", attributes, [withheld if view_once else garbled]))
        return attributes["id"]

    @blocking
    async def sync_history(self, more=None, **fields):
        """Sends its linked device a HistorySync. `more` is one with fields that pyaileys lacks."""
        history = proto.HistorySync(**{"syncType": "RECENT"} | fields).SerializeToString()
        history += more.SerializePartialToString() if more else b""
        notice = {"initialHistBootstrapInlinePayload": zlib.compress(history)}
        message = Message(
            protocolMessage={"type": "HISTORY_SYNC_NOTIFICATION", "historySyncNotification": notice}
        )
        route = {"from": self.lid, "category": "peer"}
        await self._deliver(self.device, message, self._envelope() | route)

    @blocking
    async def send_receipt(self, to, message_id, kind):
        """`kind` is `delivered`, `read`, `played` or any other word."""
        await to.device.write(self.receipt(message_id, kind))

    @blocking
    async def call(self, to, *, video=False):
        call_id = secrets.token_hex(16).upper()
        offer = {"call-id": call_id, "call-creator": self.lid, "caller_pn": self._shown_jid}
        streams = [node("audio"), node("video")] if video else [node("audio")]
        attributes = {"from": self.lid, "id": call_id, "t": now()}
        await to.device.queue(node("call", attributes, [node("offer", offer, streams)]))
        return call_id

    def receipt(self, message_id, kind):
        kind = None if kind == "delivered" else kind
        return node("receipt", {"from": self.lid, "id": message_id, "t": now(), "type": kind})

    def retry_receipt(self, message_id):
        """Asks for a message again, as when it could not be decrypted."""
        receipt = self.receipt(message_id, "retry")
        receipt.content = [node("retry", {"id": message_id, "t": now(), "count": 1, "v": 1})]
        return receipt

    async def take(self, device, stanza, sealed):
        """Decrypts its part of what a linked device sent."""
        chat = stanza.attrs["to"]
        if sealed.attrs["type"] == "skmsg":
            data = await self._signal.decrypt_group_message(
                group_jid=chat, author_jid=device.lid, ciphertext=sealed.content
            )
        else:
            data = await self._signal.decrypt_message(
                device.lid, message_type=sealed.attrs["type"], ciphertext=sealed.content
            )
        message = unpadded(data)
        if key := message.senderKeyDistributionMessage.axolotlSenderKeyDistributionMessage:
            await self._signal.process_sender_key_distribution_message(
                chat, author_jid=device.lid, distribution_bytes=key
            )
            return
        self.inbox.put_nowait(Received(stanza.attrs["id"], message))
        for kind in self.instant_receipts:
            await device.write(self.receipt(stanza.attrs["id"], kind))

    @property
    def _shown_jid(self):
        return None if self.hides_number else self.jid

    def _origin(self):
        return {"from": self.lid, "sender_pn": self._shown_jid}

    def _envelope(self):
        return {
            "id": secrets.token_hex(10).upper(),
            "t": now(),
            "type": "text",
            "notify": self.name,
        }

    async def _deliver(self, device, message, attributes, *more):
        if not await self._signal.validate_session(device.lid):
            await self._signal.inject_outgoing_session(device.lid, await device.key_bundle())
        kind, data = await self._signal.encrypt_message(device.lid, data=padded(message))
        sealed = node("enc", {"v": 2, "type": kind}, data)
        await device.queue(node("message", attributes, [sealed, *more]))

    async def _send_to_group(self, group, message, attributes):
        data, key = await self._signal.encrypt_group_message(
            group_jid=group.jid, me_jid=self.lid, data=padded(message)
        )
        key_share = Message(
            senderKeyDistributionMessage={
                "groupId": group.jid,
                "axolotlSenderKeyDistributionMessage": key,
            }
        )
        route = {"from": group.jid, "participant": self.lid, "participant_pn": self._shown_jid}
        route["addressing_mode"] = "lid"
        sealed = node("enc", {"v": 2, "type": "skmsg"}, data)
        for device in filter(None, (member.device for member in group.members)):
            await self._deliver(device, key_share, route | attributes, sealed)


def _as_message(message):
    return Message(conversation=message) if isinstance(message, str) else message
