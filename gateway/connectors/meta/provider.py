"""What the Cloud API and Instagram can do."""

from gateway.connectors.base import Provider
from gateway.connectors.meta.callback import callback
from gateway.connectors.meta.cloud import CloudConnector
from gateway.connectors.meta.config import CloudConfig, InstagramConfig
from gateway.connectors.meta.instagram import InstagramConnector
from gateway.connectors.meta.limits import check_cloud, check_instagram
from gateway.connectors.meta.templates import CreateTemplate, DeleteTemplate, ListTemplates
from gateway.model import addresses
from gateway.model.commands import FetchMedia, MarkRead, Send, ShowTyping
from gateway.model.content import MEDIA_TYPES
from gateway.model.media import Formats

_MB = 1 << 20

CLOUD = Provider(
    name="cloud",
    config=CloudConfig,
    connector=CloudConnector,
    sends=MEDIA_TYPES | {"text", "location", "contacts", "reaction", "interactive", "template"},
    commands=frozenset(
        {Send, FetchMedia, MarkRead, ShowTyping, ListTemplates, CreateTemplate, DeleteTemplate}
    ),
    reaches=frozenset({addresses.PHONE, addresses.BSUID, addresses.GROUP}),
    not_in_groups=frozenset({"interactive"}),
    callback=callback,
    link_previews="provider",
    max_text=4096,
    max_caption=1024,
    formats=Formats(rgb_only=True, mono_opus_only=True, still_sticker_bytes=100 << 10),
    max_media_bytes={
        "image": 5 * _MB,
        "audio": 16 * _MB,
        "video": 16 * _MB,
        "document": 100 * _MB,
        "sticker": 500 << 10,
    },
    check=check_cloud,
)

INSTAGRAM = Provider(
    name="instagram",
    config=InstagramConfig,
    connector=InstagramConnector,
    sends=frozenset({"text", "image"}),
    commands=frozenset({Send, FetchMedia, MarkRead, ShowTyping}),
    reaches=frozenset({addresses.INSTAGRAM}),
    callback=callback,
    max_text=1000,
    formats=Formats(image=frozenset({"image/jpeg", "image/png", "image/gif"}), video=frozenset()),
    max_media_bytes={"image": 8 * _MB},
    check=check_instagram,
)
