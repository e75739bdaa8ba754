"""What the Cloud API and Instagram share: no socket to hold, only credentials to watch."""

import asyncio
from abc import abstractmethod
from contextlib import suppress
from typing import Any, TypeVar

import msgspec
import structlog

from gateway.base import clock
from gateway.base.errors import Unavailable
from gateway.connectors.base import Connector, ConnectorContext, Standing
from gateway.connectors.meta import tokens
from gateway.connectors.meta.config import MetaConfig
from gateway.connectors.meta.graph import Graph
from gateway.connectors.meta.graph_errors import TokenRejected
from gateway.model.commands import CheckAccess, Command
from gateway.model.failures import ConnectorError, offline
from gateway.model.updates import ConnectionChanged

log = structlog.get_logger()

Config = TypeVar("Config", bound=MetaConfig)

# Seconds between checks. A refusal waits for an admin, who can ask for a check by connecting.
_FIRST_WAIT, _LONGEST_WAIT, _REFUSED_WAIT, _CONNECTED_WAIT = 1, 30, 300, 900
_RENEWAL_WAIT = 6 * clock.HOUR


class GiveUp(ConnectorError):
    """A set-up step was refused that Meta allows only a few tries at."""


class MetaConnector(Connector[Config]):
    def __init__(self, context: ConnectorContext[Config], graph_url: str) -> None:
        super().__init__(context)
        self.config = context.config
        self.graph = Graph(context.outbound, graph_url, context.config.access_token)
        self._rejection: TokenRejected | None = None
        self._rejected = asyncio.Event()
        self.token = context.config.new_token()
        self._is_loaded, self._saved, self._next_renewal = False, b"", 0
        # What `set_up` could not do, though the account works.
        self.warnings: list[str] = []

    @abstractmethod
    async def check(self) -> str | None:
        """Proves the credentials, and gives the phone number. Raises ConnectorError."""

    @abstractmethod
    async def set_up(self) -> None:
        """After a check: has Meta send the account's webhooks. Safe to repeat."""

    @abstractmethod
    async def carry_out(self, command: Command[Any]) -> Any: ...

    async def date_token(self) -> None:
        if not self.token.is_dated:
            await tokens.inspect(self.token, self.graph, self.config.app_secret)

    async def renew_token(self) -> None:
        if self.token.needs_renewal() and self.token.app_id:
            await tokens.renew(self.token, self.graph, self.config.app_secret)

    async def run(self) -> None:
        await self._load()
        wait = _FIRST_WAIT
        while True:
            try:
                phone_number = await self.check()
                await self._maintain(set_up=True)
                self._rejection, wait = None, _FIRST_WAIT
                await self._report_connected(phone_number)
                raise await self._watch()
            except ConnectorError as error:
                await self.context.report([_error_state(error)])
                if isinstance(error, GiveUp):
                    return
                pause = _REFUSED_WAIT if _is_refusal(error) else wait
                wait = min(wait * 2, _LONGEST_WAIT)
            await asyncio.sleep(pause)

    async def _report_connected(self, phone_number: str | None) -> None:
        message = " ".join(self.warnings) or None
        change = ConnectionChanged(status="connected", phone_number=phone_number, message=message)
        await self.context.report([change])

    async def _load(self) -> None:
        if self._is_loaded:
            return
        stored = await self.context.memory.load(tokens.Token)
        if stored and stored.given == self.token.given and not self._is_loaded:
            stored.app_id = self.token.app_id or stored.app_id
            self.token, self.graph.token = stored, stored.renewed or self.graph.token
        self._is_loaded = True

    async def _maintain(self, *, set_up: bool) -> None:
        try:
            await self._keep_token_fresh()
            if set_up:
                await self.set_up()
        except ConnectorError:
            await self._save()
            raise
        await self._save()

    async def _keep_token_fresh(self) -> None:
        """The token works now, so a failure here is no error: the warning tells of it in time."""
        with suppress(ConnectorError):
            await self.date_token()
        if clock.steady() < self._next_renewal:
            return
        try:
            await self.renew_token()
        except ConnectorError as error:
            account_id = self.context.account_id
            log.warning("token not renewed", account_id=account_id, code=error.failure.code)
            if not _is_refusal(error):
                return
        if self.token.renewed not in (None, self.graph.token):
            self.graph.token = self.token.renewed
            await self._save()
        self._next_renewal = clock.steady() + _RENEWAL_WAIT

    async def _save(self) -> None:
        warnings = list(filter(None, (self.token.warning(), *self.warnings)))
        standing = Standing(self.token.app_id, self.token.expires_at, warnings)
        if (state := msgspec.json.encode((self.token, standing))) != self._saved:
            await self.context.memory.save(self.token, standing)
            self._saved = state

    async def _watch(self) -> ConnectorError:
        """Returns once the credentials stop working; an outage at Meta does not count."""
        self._rejected.clear()
        while self._rejection is None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._rejected.wait(), _CONNECTED_WAIT)
                continue
            try:
                phone_number, warnings = await self.check(), self.warnings
                await self._maintain(set_up=bool(warnings))
                if self.warnings != warnings:
                    await self._report_connected(phone_number)
            except ConnectorError as error:
                if _is_refusal(error):
                    return error
        return self._rejection

    async def perform(self, command: Command[Any]) -> Any:
        if self._rejection and not isinstance(command, CheckAccess):
            raise TokenRejected("later", self._rejection.failure)
        try:
            await self._load()
        except Unavailable:
            raise offline() from None
        try:
            return await self.carry_out(command)
        except TokenRejected as rejection:
            self._rejection = rejection
            self._rejected.set()
            raise

    def close(self) -> None:
        self.graph.close()


def _is_refusal(error: ConnectorError) -> bool:
    return isinstance(error, TokenRejected) or error.outcome == "refused"


def _error_state(error: ConnectorError) -> ConnectionChanged:
    if isinstance(error, TokenRejected):
        reason, message = "token_rejected", f"Meta rejected the access token: {error}"
    elif error.outcome == "refused":
        reason, message = (
            "refused",
            f"Meta refused the account (code {error.failure.code}): {error}",
        )
    else:
        reason, message = "unreachable", f"{error} The gateway keeps trying."
    halted = isinstance(error, GiveUp)
    return ConnectionChanged(status="error", reason=reason, message=message, halted=halted)
