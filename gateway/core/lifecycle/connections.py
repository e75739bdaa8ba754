"""Runs a connector and a sender for each account that this `serve` process holds."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from sqlalchemy import select, update

from gateway.base import clock, topics
from gateway.base.errors import Unavailable
from gateway.base.tasks import Tasks, every, until_done
from gateway.connectors.base import ConnectorContext
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.memory import StoredMemory
from gateway.core.accounts.schemas import config_of
from gateway.core.accounts.state import change_connection
from gateway.core.jobs import failed_items
from gateway.core.lifecycle.removal import remove_account
from gateway.core.media.command_files import perform_with_files
from gateway.core.media.moving import keep_moving
from gateway.core.runtime import Runtime
from gateway.core.sending.calls import report_and_reject_calls
from gateway.core.sending.sender import Sender
from gateway.core.subscribers import subscribers_of
from gateway.db import nodes
from gateway.db.tables.accounts import accounts
from gateway.db.transaction import Record, Transaction
from gateway.model.updates import ConnectionChanged

_RESTARTING = ConnectionChanged(status="disconnected", reason="restarting")
_BAD_CONFIG = ConnectionChanged(
    status="error",
    reason="bad_config",
    message="The account's stored config cannot be used. Enter all of it again.",
)
# A deletion waits this long for the removal, which is enough for a small account.
_REMOVAL_SECONDS = 0.25
# The time that a sender gets to record the sends that a stop interrupted.
_RECORDING_SECONDS = 2


@dataclass
class _Held:
    sender: Sender
    # The account's `revision` and `wanted` when its connector was made.
    version: tuple[int, bool] | None = None
    connection: Tasks = field(default_factory=Tasks)


class Connections:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._held: dict[str, _Held] = {}
        self._removing: set[str] = set()
        self._one_at_a_time = asyncio.Lock()
        self._last_beat = time.monotonic()
        self._tasks = Tasks()

    async def start(self) -> None:
        self._runtime.dispatcher.reconcile = self._reconcile
        self._runtime.dispatcher.hand_over = partial(perform_with_files, self._runtime.db)
        self._tasks.start(keep_moving(self._runtime.db))
        await self._reconcile()
        self._tasks.start(self._follow_accounts())
        self._tasks.start(every(nodes.HEARTBEAT_SECONDS, "heartbeat", self._beat))
        if self._runtime.settings.sqlite_path is None:
            self._tasks.start(every(1, "fence", self._let_go_if_cut_off))

    async def aclose(self) -> None:
        self._runtime.dispatcher.reconcile = None
        await self._tasks.stop()
        await self._release(list(self._held))
        with suppress(Unavailable):
            await self._runtime.db.write_unflushed(nodes.retire, self._runtime.node_id)

    async def _follow_accounts(self) -> None:
        with self._runtime.bus.watch(topics.ACCOUNTS) as watch:
            while True:
                await until_done("connections", self._reconcile)
                await watch.wait(nodes.HEARTBEAT_SECONDS)

    async def _beat(self) -> None:
        """Runs separately from `_reconcile`, which may wait long for a connector to stop."""
        began = time.monotonic()
        await self._runtime.db.write_unflushed(nodes.beat, self._runtime.node_id, "serve")
        self._last_beat = began
        await self._runtime.progress.report()

    async def _let_go_if_cut_off(self) -> None:
        """Stops the accounts when heartbeats fail, before another process takes them over."""
        if time.monotonic() - self._last_beat > nodes.DEAD_AFTER / clock.SECOND - 2:
            await self._release(list(self._held), grace_seconds=0)

    async def _reconcile(self) -> None:
        async with self._one_at_a_time:
            runtime = self._runtime
            claimed = await runtime.db.write_unflushed(
                _claim_accounts, runtime.node_id, self._held.keys() | self._removing
            )
            mine = [account for account in claimed if account.deleted_at is None]
            await self._release(list(self._held.keys() - {account.id for account in mine}))
            await asyncio.gather(*map(self._hold, mine))
            deleted = {account.id for account in claimed if account.deleted_at is not None}
            await asyncio.gather(*map(self._begin_removal, deleted - self._removing))
            self._removing = deleted

    async def _begin_removal(self, account_id: str) -> None:
        remove = partial(remove_account, self._runtime.db, account_id)
        removal = self._tasks.start(until_done("remove_account", remove, account_id))
        await asyncio.wait([removal], timeout=_REMOVAL_SECONDS)

    async def _hold(self, account: Record) -> None:
        runtime = self._runtime
        if account.id not in self._held:
            self._held[account.id] = _Held(Sender(runtime, account.id))
        held = self._held[account.id]
        if held.version == (account.revision, account.wanted):
            return
        await held.connection.stop()
        if self._held.get(account.id) is not held:
            return
        try:
            self._connect(account, held)
        except Exception as error:
            runtime.dispatcher.connectors.pop(account.id, None)
            await runtime.db.write_unflushed(_show_bad_config, account.id, error)
        held.version = account.revision, account.wanted

    def _connect(self, account: Record, held: _Held) -> None:
        runtime = self._runtime
        context = ConnectorContext(
            account.id,
            config_of(runtime.db.keys, account),
            runtime.settings,
            runtime.outbound,
            runtime.settings.account_dir(account.id),
            partial(report_and_reject_calls, runtime, account.id),
            StoredMemory(runtime.db, account.id),
            account.is_set_up,
        )
        connector = PROVIDERS[account.provider].connector(context)
        runtime.dispatcher.connectors[account.id] = connector
        if account.wanted:
            held.connection.start(until_done("connector", connector.run, account.id))

    async def _release(self, account_ids: list[str], grace_seconds: float = 5) -> None:
        async def release(account_id: str, held: _Held) -> None:
            await held.sender.drain(grace_seconds)
            # Only the connector knows which of its sends have left, so the sender outlasts it.
            connector = self._runtime.dispatcher.connectors.pop(account_id, None)
            try:
                await held.connection.stop()
                if connector:
                    connector.close()
            finally:
                await held.sender.stop(_RECORDING_SECONDS)

        await asyncio.gather(*[release(each, self._held.pop(each)) for each in account_ids])


def _show_bad_config(tx: Transaction, account_id: str, error: Exception) -> None:
    failed_items.note(tx, "connect", account_id, error)
    change_connection(tx, account_id, _BAD_CONFIG)


def _claim_accounts(tx: Transaction, node_id: str, held: set[str]) -> Sequence[Record]:
    """Takes those that no living process holds. Returns this node's accounts, deleted or not."""
    everything = tx.all(select(accounts))
    others = set(tx.scalars(nodes.living(tx, "serve"))) - {node_id}
    mine = [account for account in everything if account.node_id not in others]
    for account in mine:
        if account.node_id == node_id and account.id in held:
            continue
        nodes.beat(tx, node_id, "serve")
        tx.execute(update(accounts).where(accounts.c.id == account.id).values(node_id=node_id))
        # The socket and the QR code ended with the process that had them.
        if PROVIDERS[account.provider].pairs and account.status == "connected":
            change_connection(tx, account.id, _RESTARTING)
        elif account.qr:
            change_connection(tx, account.id, ConnectionChanged(status="pairing"))
        for subscriber in subscribers_of(tx):
            subscriber.account_started(tx, account.id)
    return mine
