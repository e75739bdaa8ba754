"""Makes the square JPEG that WhatsApp takes as a profile's or a group's picture."""

from gateway.base.errors import Invalid
from gateway.connectors.providers import PROVIDERS
from gateway.core.media import inspection
from gateway.core.media.disk_store import FileKey
from gateway.core.media.file_stores import files_of
from gateway.core.media.uploads import media_for
from gateway.core.runtime import Runtime
from gateway.db.transaction import Record
from gateway.model.caller import Caller
from gateway.model.content import Content
from gateway.model.media import MediaSource

_SIDE = 640


async def profile_picture(
    runtime: Runtime, caller: Caller, account: Record, source: MediaSource
) -> bytes:
    """Raises Invalid or TooLarge."""
    provider, as_it_is = PROVIDERS[account.provider], Content(type="document")
    async with (
        media_for(runtime, caller, account.id, provider, as_it_is, source) as file,
        files_of(runtime.db).on_disk(FileKey(account.id, file.id)) as path,
    ):
        if square := await inspection.square_jpeg(path, _SIDE):
            return square
    raise Invalid.field("picture", "This file is not a readable image. Give a JPEG or a PNG.")
