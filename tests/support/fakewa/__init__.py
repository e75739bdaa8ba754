"""A WhatsApp server on loopback, which the real neonize pairs and exchanges messages with.

    owner, contact = whatsapp.phone(), whatsapp.phone()
    owner.scan(qr)
    contact.send(owner, "Hello")
    assert contact.receive().text == "Hello yourself"

It speaks the linked-device protocol: proxy, TLS, WebSocket, Noise, stanzas, Signal. It is
modelled on what the client expects, so it proves the gateway's use of the library, and nothing
about WhatsApp itself. Not modelled: app-state sync, and contacts with several devices.
"""

from tests.support.fakewa.server import FakeWhatsApp
from tests.support.fakewa.stanzas import Message, node, proto

__all__ = ["FakeWhatsApp", "Message", "node", "proto"]
