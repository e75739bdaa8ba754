"""Posts events to a developer's own receiver, as a webhook's deliveries would come."""

import asyncio
import secrets
import time

from gateway.base import clock
from gateway.base.children import Backoff
from gateway.base.ids import new_id
from gateway.base.outbound.client import Outbound
from gateway.base.outbound.failures import NoAnswer
from gateway.cli.client.api import Json
from gateway.cli.output import note
from gateway.webhooks.attempt import is_n8n_starting
from gateway.webhooks.formats import FORMATS
from gateway.webhooks.formats.base import Signing

# Long enough to sit at a breakpoint.
_TIMEOUT_SECONDS = 120
# Few and short, since the events behind this one wait.
_RETRY_SECONDS = (0.5, 2)


class Forwarder:
    def __init__(self, to: str, secret: str | None) -> None:
        self.secret = secret or f"whsec_{secrets.token_hex(32)}"
        self._to, self._outbound = to, Outbound()

    async def forward(self, event: Json, body: bytes) -> None:
        """Waits for as long as nothing listens there. Any other failure has a few retries."""
        delivery_id = new_id("dlv")
        for pause in (*_RETRY_SECONDS, None):
            try:
                status, milliseconds = await self._post_once_listening(delivery_id, event, body)
            except NoAnswer as error:
                outcome = str(error)
            else:
                outcome = f"{status} in {milliseconds} ms."
                if 200 <= status < 300:
                    note(f"  -> {outcome}")
                    return
            note(f"  -> {outcome} {'Trying again.' if pause else 'Going on without this event.'}")
            await asyncio.sleep(pause or 0)

    async def aclose(self) -> None:
        await self._outbound.aclose()

    async def _post_once_listening(
        self, delivery_id: str, event: Json, body: bytes
    ) -> tuple[int, int]:
        backoff, told = Backoff(first=0.1, longest=1), False
        while True:
            began = time.monotonic()
            try:
                status = await self._post(delivery_id, event, body)
            except NoAnswer as error:
                if error.sent:
                    raise
                if not told:
                    note(f"  -> {error} Waiting for it.")
                told = True
                await backoff.wait()
            else:
                return status, round((time.monotonic() - began) * clock.SECOND)

    async def _post(self, delivery_id: str, event: Json, body: bytes) -> int:
        attempt_id = f"{delivery_id}_{secrets.token_hex(4)}"
        signing = Signing(
            event["id"], event["event"], attempt_id, clock.now(), body, (self.secret,)
        )
        headers = FORMATS["gateway"].headers(signing)
        answer = await self._outbound.post_bytes(
            self._to, headers, body, guard=None, seconds=_TIMEOUT_SECONDS, max_bytes=1024
        )
        if is_n8n_starting(answer):
            raise NoAnswer("refused", "n8n is still starting.")
        return answer.status
