"""The one address at which Meta reaches all accounts."""

from gateway.connectors.base import Callback
from gateway.keys import Keys
from gateway.settings import Settings


def callback(settings: Settings, keys: Keys) -> Callback:
    """The token only passes Meta's handshake. It opens nothing, so accounts may show it."""
    return Callback(f"{settings.public_url}/v1/meta/webhook", keys.derive("meta-verify")[:16].hex())
