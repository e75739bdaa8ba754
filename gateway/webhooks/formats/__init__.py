"""Payload formats, by name."""

from gateway.webhooks.formats import gateway, keebai
from gateway.webhooks.formats.base import Format, FormatName

FORMATS: dict[FormatName, Format] = {"gateway": gateway.FORMAT, "keebai": keebai.FORMAT}

# No two formats share an event's name. So a waiting delivery keeps the headers that fit its body,
# even if its webhook changes format.
FORMAT_OF_EVENT = {name: each for each in FORMATS.values() for name in each.catalogue}
