"""What the Cloud API and Instagram share: no socket to hold, only credentials to watch."""

import asyncio
from abc import abstractmethod
from contextlib import suppress
from typing import Any, TypeVar

from gateway.connectors.base import Connector, ConnectorContext
from gateway.connectors.meta.config import MetaConfig
from gateway.connectors.meta.graph import Graph
from gateway.connectors.meta.graph_errors import TokenRejected
from gateway.model.commands import Command
from gateway.model.failures import ConnectorError
from gateway.model.updates import ConnectionChanged

Config = TypeVar("Config", bound=MetaConfig)

# Seconds between checks. A refusal waits for an admin, who can ask for a check by connecting.
_FIRST_WAIT, _LONGEST_WAIT, _REFUSED_WAIT, _CONNECTED_WAIT = 1, 30, 300, 900


class GiveUp(ConnectorError):
    """A set-up step was refused that Meta allows only a few tries at."""


class MetaConnector(Connector[Config]):
    def __init__(self, context: ConnectorContext[Config], graph_url: str) -> None:
        super().__init__(context)
        self.config = context.config
        self.graph = Graph(context.outbound, graph_url, context.config.access_token)
        self._rejection: TokenRejected | None = None
        self._rejected = asyncio.Event()

    @abstractmethod
    async def check(self) -> str | None:
        """Proves the credentials, and gives the phone number. Raises ConnectorError."""

    @abstractmethod
    async def set_up(self) -> None:
        """After a check: has Meta send the account's webhooks. Safe to repeat."""

    @abstractmethod
    async def carry_out(self, command: Command[Any]) -> Any: ...

    async def run(self) -> None:
        wait = _FIRST_WAIT
        while True:
            try:
                phone_number = await self.check()
                await self.set_up()
                self._rejection, wait = None, _FIRST_WAIT
                connected = ConnectionChanged(status="connected", phone_number=phone_number)
                await self.context.report([connected])
                raise await self._watch()
            except ConnectorError as error:
                await self.context.report([_error_state(error)])
                if isinstance(error, GiveUp):
                    return
                pause = _REFUSED_WAIT if _is_refusal(error) else wait
                wait = min(wait * 2, _LONGEST_WAIT)
            await asyncio.sleep(pause)

    async def _watch(self) -> ConnectorError:
        """Returns once the credentials stop working; an outage at Meta does not count."""
        self._rejected.clear()
        while self._rejection is None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._rejected.wait(), _CONNECTED_WAIT)
                continue
            try:
                await self.check()
            except ConnectorError as error:
                if _is_refusal(error):
                    return error
        return self._rejection

    async def perform(self, command: Command[Any]) -> Any:
        if self._rejection:
            raise TokenRejected("later", self._rejection.failure)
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
