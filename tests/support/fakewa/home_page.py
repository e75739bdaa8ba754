"""WhatsApp Web's home page, which names the current client version."""

import asyncio

from aiohttp import web

_PAGE = (
    '<!DOCTYPE html><html id="whatsapp-web"><head><script>{padding}</script><script '
    'type="application/json">[["SiteData",[],{{"server_revision":{revision},'
    '"client_revision":{revision},"push_phase":"C3"}},317]]</script></head></html>'
)


class HomePage:
    def __init__(self):
        # Older than any neonize's own, so that the client announces its compiled version.
        self.revision = 1_040_000_000
        self.visits = 0
        # Faults: an answer in place of the page, as arguments of `web.Response`.
        self.answer = None
        # While this is set, the answer does not come.
        self.hangs = False

    async def serve(self, request):
        self.visits += 1
        while self.hangs:  # noqa: ASYNC110 - a test's thread clears it
            await asyncio.sleep(0.02)
        if self.answer:
            return web.Response(**self.answer)
        is_browser = "Mozilla" in request.headers.get("User-Agent", "")
        if not (is_browser and request.headers.get("Sec-Fetch-Site")):
            return web.Response(status=400, text="Sorry, something went wrong.")
        page = _PAGE.format(padding=" " * 200_000, revision=self.revision)
        return web.Response(text=page, content_type="text/html")
