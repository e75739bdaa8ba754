"""The request of a route whose JSON may hold a whole file."""

from collections.abc import AsyncIterator
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from typing import Any

from gateway.api.request import MAX_BODY_BYTES, ApiRequest
from gateway.core.media.base64_text import Spool, longest_text, split_body, too_much_json
from gateway.core.media.disk import too_large


class MediaRequest(ApiRequest):
    """Keeps its own limits, so its routes set `request_max_body_size=None`."""

    # Holds `media.base64` when the body is too large for memory.
    _spool: Spool | None = None
    _json_text: bytes | None = None

    async def body(self) -> bytes:
        if self._json_text is None:
            settings = self.runtime.settings
            chunks = self.stream_up_to(longest_text(settings.media_max_size))
            self._json_text, self._spool = await split_body(chunks, settings, MAX_BODY_BYTES)
        return self._json_text

    async def json(self) -> Any:
        with ExitStack() as on_failure:
            await self.body()
            spool = on_failure.enter_context(self.spooled())
            data = await super().json()
            if spool and not (data.media and data.media.base64 == spool.placeholder):
                raise too_much_json(MAX_BODY_BYTES)
            on_failure.pop_all()
        return data

    def spooled(self) -> AbstractContextManager[Spool | None]:
        """For the handler to work in."""
        return closing(self._spool) if self._spool else nullcontext()

    def stream_up_to(self, file_bytes: int) -> AsyncIterator[bytes]:
        """Refuses a body that announces too much before any of it is read."""
        if (self.content_length or 0) > file_bytes + MAX_BODY_BYTES:
            raise too_large(self.runtime.settings.media_max_size)
        return self.stream()
