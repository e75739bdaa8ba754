"""Every provider, by name."""

from gateway.connectors.base import Provider
from gateway.connectors.linked.provider import PROVIDER as LINKED
from gateway.connectors.meta.provider import CLOUD, INSTAGRAM
from gateway.connectors.sandbox.provider import PROVIDER as SANDBOX

PROVIDERS: dict[str, Provider] = {
    provider.name: provider for provider in (LINKED, CLOUD, INSTAGRAM, SANDBOX)
}
