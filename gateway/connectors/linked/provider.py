"""What a linked number can do."""

from gateway.base.errors import Invalid
from gateway.connectors.base import Provider
from gateway.connectors.linked.config import LinkedConfig
from gateway.connectors.linked.connector import LinkedConnector
from gateway.model import addresses, commands
from gateway.model.content import MEDIA_TYPES, Content

_MAX_POLL_OPTIONS = 12


def _check(content: Content) -> None:
    poll = content.poll
    if poll and poll.selected is None and len(poll.options) > _MAX_POLL_OPTIONS:
        raise Invalid.field("poll.options", f"Give {_MAX_POLL_OPTIONS} options at most.")


PROVIDER = Provider(
    name="linked",
    config=LinkedConfig,
    connector=LinkedConnector,
    sends=MEDIA_TYPES | {"text", "location", "contacts", "poll", "reaction"},
    commands=commands.OF_A_PHONE | {commands.FetchMedia, commands.RequestPairCode, commands.Logout},
    reaches=frozenset({addresses.PHONE, addresses.LID, addresses.GROUP}),
    pairs=True,
    bans_bulk=True,
    link_previews="gateway",
    rate_limit=lambda settings: settings.linked_sends_per_minute,
    check=_check,
)
