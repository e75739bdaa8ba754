"""The accounts that Meta's webhooks can be for, in memory, so that a request reads no database."""

import asyncio
import hmac
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from sqlalchemy import select

from gateway.base import topics
from gateway.base.keys import sign
from gateway.connectors.meta.config import MetaConfig
from gateway.connectors.meta.notifications import Addressee
from gateway.connectors.meta.provider import CLOUD, INSTAGRAM
from gateway.core.accounts.schemas import readable_config
from gateway.core.runtime import Runtime
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.transaction import Record, Transaction

# Anyone can cause a miss, so all misses within this time share one read.
_SECONDS_BETWEEN_READS = 0.05
# In case the signal from another process is lost.
_MAX_AGE_SECONDS = 10


@dataclass
class App:
    """The accounts that share an app secret."""

    secret: bytes = field(repr=False)
    oldest_account_id: str
    account_ids: dict[Addressee, list[str]] = field(default_factory=dict)


class Directory:
    """Lives as long as its process."""

    def __init__(self, runtime: Runtime) -> None:
        self._db = runtime.db
        self._lifetime = ExitStack()
        self._changes = self._lifetime.enter_context(runtime.bus.watch(topics.ACCOUNTS))
        self._apps: list[App] = []
        self._configs: dict[bytes, MetaConfig] = {}
        self._changed_at = time.monotonic()
        self._tried_at = self._read_at = float("-inf")
        self._one_at_a_time = asyncio.Lock()
        self._next_read: asyncio.Task[None] | None = None

    async def signer(self, body: bytes, signature: bytes) -> App | None:
        """The app whose secret signed the body. Raises Unavailable."""
        now = time.monotonic()
        if self._changes.take():
            self._changed_at = now
        if self._read_at < max(self._changed_at, now - _MAX_AGE_SECONDS):
            await self.refresh()
        for app in self._apps:
            if hmac.compare_digest(sign(app.secret, body), signature):
                return app
        return None

    def knows(self, addressee: Addressee) -> bool:
        return any(addressee in app.account_ids for app in self._apps)

    async def refresh(self) -> None:
        """Returns once it has every account that was stored before the call."""
        self._next_read = self._next_read or asyncio.create_task(self._read())
        await asyncio.shield(self._next_read)

    async def _read(self) -> None:
        async with self._one_at_a_time:
            await asyncio.sleep(max(self._tried_at + _SECONDS_BETWEEN_READS - time.monotonic(), 0))
            self._next_read = None
            self._tried_at = time.monotonic()
            self._index(await self._db.read(_meta_accounts))
            self._read_at = self._tried_at

    def _index(self, rows: Sequence[Record]) -> None:
        apps: dict[str, App] = {}
        configs = {}
        for row in rows:
            config = self._configs.get(row.sealed_config) or readable_config(self._db.keys, row)
            if not isinstance(config, MetaConfig):
                continue  # It shows as an error, and Meta sends its webhooks again.
            configs[row.sealed_config] = config
            app = apps.setdefault(config.app_secret, App(config.app_secret.encode(), row.id))
            for addressee in config.addressees():
                app.account_ids.setdefault(addressee, []).append(row.id)
        self._apps, self._configs = list(apps.values()), configs


def _meta_accounts(tx: Transaction) -> Sequence[Record]:
    columns = select(accounts.c.id, accounts.c.provider, accounts.c.sealed_config)
    ours = accounts.c.provider.in_((CLOUD.name, INSTAGRAM.name))
    return tx.all(columns.where(ours, NOT_DELETED).order_by(accounts.c.id))
