"""Stanzas and protobufs. The codec is pyaileys', so the fake shares no code with the client."""

import time

from pyaileys.crypto.curve import DefaultCurve25519Provider
from pyaileys.proto import WAProto_pb2 as proto
from pyaileys.wabinary import BinaryNode

Message = proto.Message
curve = DefaultCurve25519Provider()

# The leading @ makes the codec write an id, not a string, which whatsmeow insists on.
SERVER = "@s.whatsapp.net"


class Refusal(Exception):
    """Answers a query with an error stanza."""

    def __init__(self, code, text):
        self.stanza = node("error", {"code": code, "text": text})


def node(tag, attributes=None, content=None):
    """Attributes that are None are left out."""
    given = {name: str(value) for name, value in (attributes or {}).items() if value is not None}
    return BinaryNode(tag, given, content)


def children(stanza, tag=None):
    if stanza is None or not isinstance(stanza.content, list):
        return []
    return [each for each in stanza.content if tag in (None, each.tag)]


def child(stanza, *path):
    for tag in path:
        stanza = next(iter(children(stanza, tag)), None)
    return stanza


def text_in(stanza):
    return stanza.content if isinstance(stanza.content, str) else stanza.content.decode()


def user_of(jid):
    return jid.split("@")[0].split(":")[0]


def now():
    return int(time.time())


def padded(message):
    return (message if isinstance(message, bytes) else message.SerializeToString()) + b"\x01"


def unpadded(data):
    return Message.FromString(data[: -data[-1]])
