"""Finds a client version that WhatsApp accepts, for one account."""

import asyncio
from contextlib import suppress
from pathlib import Path

import structlog

from gateway.base.children import Backoff
from gateway.base.setting_values import ClientVersion
from gateway.base.settings import Settings
from gateway.connectors.linked import client_version
from gateway.connectors.linked.client_version import Announcement
from gateway.connectors.linked.version_lookup import shared_lookup

log = structlog.get_logger()

# A slower look-up goes on beside a connection that may work without it.
_WAIT_SECONDS = 1.5
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 30, 15 * 60


class Announcer:
    def __init__(self, settings: Settings, folder: Path, proxy: str | None) -> None:
        self._settings, self._folder, self._proxy = settings, folder, proxy
        self._announced = self._chosen = Announcement(None)
        self._refused: set[ClientVersion | None] = set()
        self._retries = Backoff(_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS)
        self._pairing_lookup: asyncio.Task[None] | None = None
        self._refusal_lookup: asyncio.Task[None] | None = None
        # By the event loop's clock.
        self._logged_in_at = float("-inf")

    async def environment(self) -> dict[str, str]:
        """For the account's next process, so that it announces the best version known."""
        self._chosen = await self._choose()
        self._announced, environment = await asyncio.to_thread(
            client_version.prepare, self._settings, self._chosen
        )
        client_version.record_use(self._folder, self._announced)
        return environment

    async def before_pairing(self) -> None:
        """With an old version, a scan can fail on the phone though WhatsApp refuses nothing."""
        if self._pairing_lookup is None and await self._can_use_lookup():
            lookup = shared_lookup(self._settings).before_pairing(self._proxy)
            self._pairing_lookup = asyncio.create_task(lookup)
            await asyncio.wait([self._pairing_lookup], timeout=_WAIT_SECONDS)

    async def has_late_result(self) -> bool:
        """Waits for the pairing's look-up. True if the process should announce another version."""
        if self._pairing_lookup:
            await asyncio.wait([self._pairing_lookup])
        return (await self._choose()).version != self._chosen.version

    async def find_another(self) -> bool:
        """After WhatsApp has refused the announced version. False if none is left to try."""
        log.warning(
            "client version refused", account_id=self._folder.name, version=str(self._announced)
        )
        self._refused |= {self._chosen.version, self._announced.version}
        reserve = await self._choose()
        if reserve.source != "looked_up":
            # If a version that once worked has expired, an older one has too.
            has_expired = client_version.last_accepted(self._settings).version in self._refused
            may_work = not (has_expired or reserve.version in self._refused)
            await self._look_up(_WAIT_SECONDS if may_work else None)
        return (await self._choose()).version not in self._refused

    async def wait_to_retry(self) -> None:
        """After all versions were refused."""
        await self._retries.wait()
        await self._look_up()
        self._refused.clear()

    async def accepted(self) -> None:
        self._logged_in_at = asyncio.get_running_loop().time()
        # It writes once for each new version. In threads, accounts would write at the same time.
        with suppress(OSError):
            client_version.record_login(self._settings, self._announced, self._refused)
        self._refused.clear()
        self._retries.reset()

    def why_refused(self) -> str:
        """What kept the account from announcing a newer version, and the fix."""
        announced = self._announced
        if announced.obstacle:
            return (
                f"No other version can be announced, because {announced.obstacle}. "
                "Fix that if you can."
            )
        if self._settings.whatsapp_version:
            return (
                f"GATEWAY_WHATSAPP_VERSION is {self._settings.whatsapp_version}, so the current "
                "version is not looked up. Remove the setting or raise it, and restart the gateway."
            )
        if why := shared_lookup(self._settings).unsaved:
            return (
                f"The current version cannot be saved under neonize/ in the data folder: {why}. "
                "Check that folder's owner, permissions and free space."
            )
        last = client_version.last_lookup(self._settings)
        if last.failure:
            return (
                f"The current version could not be looked up: {last.failure}. "
                "Check the network and the proxy, or set GATEWAY_WHATSAPP_VERSION."
            )
        if last.version and announced.version and last.version < announced.version:
            return (
                f"The look-up gave an even older version, {last.version}. "
                "Check the proxy, or set GATEWAY_WHATSAPP_VERSION."
            )
        return f"It also refuses the current version, {last.version or announced.version}."

    def close(self) -> None:
        for lookup in filter(None, (self._pairing_lookup, self._refusal_lookup)):
            lookup.cancel()

    async def _look_up(self, wait_seconds: float | None = None) -> None:
        if not await self._can_use_lookup():
            return
        if self._refusal_lookup is None or self._refusal_lookup.done():
            lookup = shared_lookup(self._settings).after_refusal(self._proxy, self._logged_in_at)
            self._refusal_lookup = asyncio.create_task(lookup)
        await asyncio.wait([self._refusal_lookup], timeout=wait_seconds)

    async def _can_use_lookup(self) -> bool:
        return not (self._settings.whatsapp_version or (await self._choose()).obstacle)

    async def _choose(self) -> Announcement:
        return await asyncio.to_thread(client_version.choose, self._settings, self._refused)
