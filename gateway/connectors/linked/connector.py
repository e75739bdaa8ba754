"""Keeps an account's process running, and decides what its ups and downs mean."""

import asyncio
import sqlite3
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

import structlog

from gateway.base import clock
from gateway.base.children import Backoff
from gateway.base.errors import Unavailable
from gateway.base.files import Unwritable, require_writable
from gateway.base.tasks import Tasks
from gateway.connectors.base import Connector, ConnectorContext
from gateway.connectors.linked import installs, store
from gateway.connectors.linked.announcer import Announcer
from gateway.connectors.linked.causes import CAUSES, change_for
from gateway.connectors.linked.channel import Dropped, Ended, Online, QrShown
from gateway.connectors.linked.config import LinkedConfig, without_credentials
from gateway.connectors.linked.process import AccountProcess
from gateway.connectors.linked.spool import Spool
from gateway.connectors.linked.spool_reader import Intake
from gateway.model.commands import Command, Logout, RequestPairCode
from gateway.model.failures import ConnectorError, later, offline, refused
from gateway.model.updates import ConnectionChanged

log = structlog.get_logger()

# neonize does not give up by itself, nor say that it is stuck.
_DIAL_SECONDS = 45
_LOGOUT_SECONDS = 10
_STEADY_SECONDS = 30
_FAILURES_BEFORE_ERROR = 4
# whatsmeow's interval; neonize does not pass it on.
_FIRST_QR_SECONDS, _NEXT_QR_SECONDS = 60, 20


@dataclass
class _Attempt:
    """How one process fared. Times are monotonic seconds."""

    first_qr_at: float | None = None
    online_at: float | None = None
    # Ended on purpose, to pair with a version that a slow look-up has found.
    is_superseded: bool = False


class LinkedConnector(Connector[LinkedConfig]):
    def __init__(self, context: ConnectorContext[LinkedConfig]) -> None:
        super().__init__(context)
        self._spool = Spool(context.folder)
        self._intake = Intake(self._spool, context.report)
        self._process: AccountProcess | None = None
        self._proxy = context.config.proxy or context.settings.whatsapp_proxy
        self._announcer = Announcer(context.settings, context.folder, self._proxy)
        self._online = self._gave_pair_code = False
        # Set while the socket to WhatsApp is open, whether to pair or to work.
        self._answering = asyncio.Event()
        self._shown: tuple[str | None, ...] | None = None

    async def run(self) -> None:
        self._shown = None
        following = asyncio.create_task(self._intake.follow())
        try:
            ended = await self._stay_connected()
        finally:
            following.cancel()
            self._announcer.close()
            await self._empty_spool()
        if CAUSES[ended.reason].revokes:
            store.forget(self.context.folder)
        await self._show(change_for(ended))

    async def perform(self, command: Command[Any]) -> Any:
        if isinstance(command, Logout):
            return await self._log_out()
        if isinstance(command, RequestPairCode):
            return await self._request_pair_code(command)
        if not (self._process and self._online):
            raise offline()
        return await self._process.ask(command)

    async def _stay_connected(self) -> Ended:
        """Returns the cause that ends the trying."""
        backoff, failures = Backoff(first=0.5, longest=30), 0
        while True:
            attempt = _Attempt()
            if self.context.was_set_up and not (self.context.folder / store.STORE).exists():
                await self._show(change_for(Ended("store_missing")))
                await backoff.wait()
                continue
            try:
                require_writable("accounts", self.context.folder)
                was_paired = await self._is_paired()
                ended = await self._attempt(attempt, pairing=not was_paired)
                paired = await self._is_paired()
            except (Unwritable, sqlite3.OperationalError) as error:
                is_read_only = isinstance(error, Unwritable)
                if not is_read_only and self._spool.has_room():
                    raise
                await self._show(change_for(Ended("read_only" if is_read_only else "disk_full")))
                await backoff.wait()
                continue
            except sqlite3.DatabaseError as error:
                return Ended("store_damaged", str(error))
            if attempt.is_superseded:
                continue
            if ended.reason == "client_outdated":
                await self._after_refusal(was_online=attempt.online_at is not None)
                continue
            if ended.reason != "not_paired" and CAUSES[ended.reason].halts:
                return ended
            if was_paired and not paired:
                return Ended("logged_out")  # The process ended before it could say so.
            failures = 1 if attempt.online_at else failures + 1
            if _seconds_since(attempt.online_at) > _STEADY_SECONDS:
                backoff.reset()
            if paired:
                lasting = failures >= _FAILURES_BEFORE_ERROR
                await self._show(change_for(ended if lasting else Ended("connection_lost")))
            elif _seconds_since(attempt.first_qr_at) > _NEXT_QR_SECONDS - 1:
                return Ended("qr_expired")
            elif failures >= _FAILURES_BEFORE_ERROR:
                return Ended("pairing_failed", ended.detail, ended.error)
            await backoff.wait()

    async def _attempt(self, attempt: _Attempt, *, pairing: bool) -> Ended:
        if pairing:
            await self._announcer.before_pairing()
        async with self._running() as process:
            watching = Tasks()
            if pairing:
                watching.start(self._supersede_if_old(process, attempt))
            try:
                ended = await self._watch(process, attempt)
            finally:
                await watching.stop()
        if ended.error:
            error = without_credentials(ended.error)
            log.warning("connection ended", account_id=self.context.account_id, error=error)
        return ended

    async def _supersede_if_old(self, process: AccountProcess, attempt: _Attempt) -> None:
        """A QR code renews itself anyway. A pair code may be half typed, so it stays."""
        if await self._announcer.has_late_result() and not (
            self._gave_pair_code or await self._is_paired()
        ):
            attempt.is_superseded = True
            process.notices.put_nowait(Ended("not_paired"))

    async def _after_refusal(self, *, was_online: bool) -> None:
        """Returns when it is time to dial again, which is at once with another version."""
        if was_online:
            await self._show(change_for(Ended("connection_lost")))
        if not await self._announcer.find_another():
            await self._show(change_for(Ended("client_outdated", self._announcer.why_refused())))
            await self._announcer.wait_to_retry()

    @asynccontextmanager
    async def _running(self) -> AsyncIterator[AccountProcess]:
        self.context.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        process = self._process = await self._spawn(await self._announcer.environment())
        try:
            process.connect(self._proxy)
            yield process
        finally:
            self._process = None
            self._set_online(False)
            await process.stop()
            self._intake.wake()

    async def _spawn(self, environment: dict[str, str]) -> AccountProcess:
        return await AccountProcess.spawn(self.context.folder, self._intake, environment)

    async def _watch(self, process: AccountProcess, attempt: _Attempt) -> Ended:
        timeout: float | None = _DIAL_SECONDS
        while True:
            try:
                async with asyncio.timeout(timeout):
                    notice = await process.notices.get()
            except TimeoutError:
                return Ended("unreachable", "It did not answer in time.")
            match notice:
                case QrShown(code):
                    lifetime = _NEXT_QR_SECONDS if attempt.first_qr_at else _FIRST_QR_SECONDS
                    attempt.first_qr_at = attempt.first_qr_at or time.monotonic()
                    timeout, expiry = (
                        lifetime + _DIAL_SECONDS,
                        clock.now() + lifetime * clock.SECOND,
                    )
                    self._answering.set()
                    change = ConnectionChanged(status="pairing", qr=code, qr_expires_at=expiry)
                case Online(phone_number):
                    timeout, attempt.online_at = None, attempt.online_at or time.monotonic()
                    self._set_online(True)
                    await self._announcer.accepted()
                    change = ConnectionChanged(status="connected", phone_number=phone_number)
                case Dropped() if self._online:
                    timeout = _DIAL_SECONDS
                    self._set_online(False)
                    change = change_for(Ended("connection_lost"))
                case Dropped():
                    return Ended("unreachable", "The connection closed at once.")
                case Ended():
                    return notice
            await self._show(change)

    def _set_online(self, online: bool) -> None:
        self._online = online
        if online:
            self._answering.set()
        else:
            self._answering.clear()

    async def _show(self, change: ConnectionChanged) -> None:
        """Waits out a database that is away: the process meanwhile goes on spooling."""
        backoff = Backoff(longest=5)
        showing = change.status, change.reason, change.qr, change.message
        while showing != self._shown:
            try:
                await self.context.report([change])
                self._shown = showing
            except Unavailable:
                await backoff.wait()

    async def _empty_spool(self) -> None:
        """What cannot be stored now stays on disk for the next run."""
        try:
            if self._spool.events():
                neonize = await asyncio.to_thread(installs.in_use, self.context.settings.data_dir)
                await (await self._spawn(neonize.environment())).stop()
            await self._intake.drain()
        except Exception as error:
            log.warning(
                "spool not emptied", account_id=self.context.account_id, error=type(error).__name__
            )

    async def _is_paired(self) -> bool:
        return await asyncio.to_thread(store.is_paired, self.context.folder)

    async def _request_pair_code(self, command: RequestPairCode) -> str:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._answering.wait(), _DIAL_SECONDS / 2)
        if self._online:
            raise refused("already_paired", "The account is paired already. Log it out first.")
        if not (self._process and self._answering.is_set()):
            raise later("not_connected", "WhatsApp has not answered yet. Try again.")
        self._gave_pair_code = True
        try:
            return await self._process.ask(command)
        except ConnectorError as error:
            if error.failure.code not in ("interrupted", "not_connected"):
                raise
            closed = "The connection closed before WhatsApp gave a pair code. Try again."
            raise later(error.failure.code, closed) from None

    async def _log_out(self) -> None:
        """The credentials go even when WhatsApp cannot be told."""
        try:
            async with asyncio.timeout(_LOGOUT_SECONDS):
                await self._unlink()
        except (TimeoutError, ConnectorError, sqlite3.DatabaseError):
            log.warning(
                "WhatsApp was not told of the logout: remove the device on the phone",
                account_id=self.context.account_id,
            )
        store.forget(self.context.folder)

    async def _unlink(self) -> None:
        if not await self._is_paired():
            return
        if self._process:
            await self._answering.wait()
            await self._process.ask(Logout())
            return
        async with self._running() as process:
            if not isinstance(await process.notices.get(), Online):
                raise offline()
            await process.ask(Logout())
        await self._empty_spool()


def _seconds_since(moment: float | None) -> float:
    return time.monotonic() - moment if moment else 0
