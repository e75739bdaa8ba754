"""The one address at which Meta reaches all accounts."""

from gateway.connectors.base import Callback
from gateway.keys import Keys
from gateway.settings import Settings

PATH = "/v1/meta/webhook"


def callback(settings: Settings, keys: Keys) -> Callback:
    """The token only passes Meta's handshake. It opens nothing, so accounts may show it."""
    return Callback(settings.public_url + PATH, keys.derive("meta-verify")[:16].hex())
