"""Looks up the current client version, once for all the accounts that need it."""

import asyncio
import functools
from contextlib import suppress

import structlog
from msgspec.structs import replace

from gateway.base import children, clock
from gateway.base.setting_values import ClientVersion
from gateway.base.settings import Settings
from gateway.connectors.linked.client_version import LastLookup, last_lookup, remember

log = structlog.get_logger()

_SECONDS = 15
# Accounts that are refused within this time of each other share a look-up.
_SHARED_SECONDS = 25
# Revisions passed 1,000,000,000 in 2024, and grow by about 23,000,000 a year.
_PLAUSIBLE = range(1_000_000_000, 2_000_000_000)


class LookupFailed(Exception):
    pass


class VersionLookup:
    """Each result goes to `client_version.remember`. Nothing here raises for a failure."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._one_at_a_time = asyncio.Lock()
        # By the event loop's clock: when a look-up that an account may share has ended.
        self._found_at = self._found_for_refusal_at = float("-inf")
        self._failed_at: dict[str | None, float] = {}
        # Why the latest result could not be saved.
        self.unsaved: str | None = None

    async def before_pairing(self, proxy: str | None) -> None:
        asked_at = _time()
        async with self._one_at_a_time:
            if max(self._found_at, self._failed_at.get(proxy, self._found_at)) < asked_at:
                await self._look_up(proxy)

    async def after_refusal(self, proxy: str | None, logged_in_at: float) -> None:
        """Shares no look-up of a pairing or from before the login: WhatsApp has moved on since."""
        since = max(_time() - _SHARED_SECONDS, logged_in_at)
        async with self._one_at_a_time:
            # A failure counts only for its proxy, since another one may work.
            latest = max(self._found_for_refusal_at, self._failed_at.get(proxy, float("-inf")))
            if latest < since and await self._look_up(proxy):
                self._found_for_refusal_at = self._found_at

    async def _look_up(self, proxy: str | None) -> bool:
        try:
            result = LastLookup(await read_version(proxy), clock.now())
            self._found_at = _time()
            log.info("client version looked up", version=str(result.version))
        except LookupFailed as error:
            result = replace(last_lookup(self._settings), failure=str(error))
            self._failed_at[proxy] = _time()
            log.warning("client version not looked up", why=result.failure)
        try:
            await asyncio.to_thread(remember, self._settings, result)
            self.unsaved = None
        except OSError as error:
            self.unsaved = error.strerror
            log.warning("client version not saved", why=error.strerror)
        return result.failure is None


def _time() -> float:
    return asyncio.get_running_loop().time()


@functools.cache
def shared_lookup(settings: Settings) -> VersionLookup:
    return VersionLookup(settings)


async def read_version(proxy: str | None) -> ClientVersion:
    """Raises LookupFailed."""
    try:
        process = await children.spawn_module(
            "gateway.connectors.linked.home_page", stdout=asyncio.subprocess.PIPE
        )
    except OSError as error:
        raise LookupFailed(f"its process did not start: {error.strerror}") from None
    try:
        async with asyncio.timeout(_SECONDS):
            said, _ = await process.communicate((proxy or "").encode())
    except TimeoutError:
        raise LookupFailed(f"no answer in {_SECONDS} s") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    if process.returncode:
        raise LookupFailed(said.decode().strip() or "its process crashed")
    if (revision := int(said)) not in _PLAUSIBLE:
        raise LookupFailed(f"{revision} is not a plausible revision")
    return ClientVersion(2, 3000, revision)
