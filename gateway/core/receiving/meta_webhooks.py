"""Takes a webhook from Meta to the accounts whose app secret signed it."""

import asyncio
import re
from collections import defaultdict

from gateway.base import clock
from gateway.base.errors import Unauthenticated
from gateway.connectors.meta.json_fields import unhandled
from gateway.connectors.meta.notifications import Part, read_notification
from gateway.core.receiving import meta_access
from gateway.core.receiving.intake import Intake
from gateway.core.receiving.meta_accounts import App, Directory
from gateway.core.runtime import Runtime
from gateway.model.updates import AccessChanged, AnyUpdate

# Meta's batches have 3 MB at most.
MAX_BODY_BYTES = 4 << 20
# Reading a larger one would hold up the event loop.
_LARGE_BYTES = 256 << 10
_SIGNATURE = re.compile(r"sha256=([0-9a-fA-F]{64})")
_NOT_SIGNED = (
    "X-Hub-Signature-256 does not match the body. Check that the account's config.app_secret is "
    "the secret of the Meta app that sends this webhook."
)


def read_signature(header: str | None) -> bytes:
    """Raises Unauthenticated."""
    if found := _SIGNATURE.fullmatch(header or ""):
        return bytes.fromhex(found[1])
    raise Unauthenticated("Meta's webhooks carry `X-Hub-Signature-256: sha256=` and 64 hex digits.")


async def _read(body: bytes) -> list[Part]:
    parts = read_notification(body, clock.now())
    return await asyncio.to_thread(list, parts) if len(body) > _LARGE_BYTES else list(parts)


class Receiver:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._intake, self._directory = runtime.shared(Intake), Directory(runtime)

    async def receive(self, body: bytes, signature: bytes) -> None:
        """Returns once all of it is on disk. Safe to repeat.

        Raises Unauthenticated or Unavailable, after either of which Meta sends it again.
        """
        app = await self._directory.signer(body, signature)
        parts = await _read(body) if app else []
        if not app or any(part.addressee not in app.account_ids for part in parts):
            # Another process may have stored the account a moment ago.
            await self._directory.refresh()
            app = await self._directory.signer(body, signature)
            if not app:
                raise Unauthenticated(_NOT_SIGNED)
            parts = parts or await _read(body)
        access_changes = {}
        for account_id, updates in self._sort(app, parts).items():
            if changes := [each for each in updates if isinstance(each, AccessChanged)]:
                access_changes[account_id] = changes
            if rest := [each for each in updates if not isinstance(each, AccessChanged)]:
                await self._intake.report(account_id, rest)
        # Last, since they may have to wait for Meta.
        if access_changes:
            await meta_access.report(self._runtime, access_changes)

    def _sort(self, app: App, parts: list[Part]) -> dict[str, list[AnyUpdate]]:
        by_account: defaultdict[str, list[AnyUpdate]] = defaultdict(list)
        for_other_apps = 0
        for addressee, updates, raw in parts:
            if addressee is None:
                by_account[app.oldest_account_id] += updates
            elif addressee in app.account_ids:
                for account_id in app.account_ids[addressee]:
                    by_account[account_id] += updates
            else:
                by_account[app.oldest_account_id].append(unhandled("unknown_account", raw))
                for_other_apps += self._directory.knows(addressee)
        # That account's secret may be mistyped: Meta's retries bring this again once it is right.
        if for_other_apps == len(parts):
            raise Unauthenticated(_NOT_SIGNED)
        return by_account
