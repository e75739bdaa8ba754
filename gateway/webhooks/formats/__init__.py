"""Payload formats, by name."""

from gateway.webhooks.formats import gateway
from gateway.webhooks.formats.base import Format

FORMATS: dict[str, Format] = {"gateway": gateway.FORMAT}
