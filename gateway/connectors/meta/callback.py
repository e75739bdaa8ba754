"""The one address at which Meta reaches all accounts."""

from gateway.base.keys import Keys
from gateway.base.settings import Settings
from gateway.connectors.base import Callback

PATH = "/v1/meta/webhook"


def callback(settings: Settings, keys: Keys) -> Callback:
    """The token only passes Meta's handshake. It opens nothing, so accounts may show it."""
    return Callback(settings.public_url + PATH, keys.derive("meta-verify")[:16].hex())
