"""Takes a command to its account's connector, in this process or in another."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
import structlog
from msgspec import Raw, Struct

from gateway.base.bus import Bus, Unreachable
from gateway.base.errors import Unsupported
from gateway.connectors.base import Connector
from gateway.connectors.providers import PROVIDERS
from gateway.core.accounts.queries import find_account, load_account
from gateway.core.jobs.outcomes import INTERNAL_ERROR
from gateway.db.database import Database
from gateway.db.transaction import Record
from gateway.model.caller import Caller
from gateway.model.commands import Command, Result, decode_command, decode_result
from gateway.model.content import Failure
from gateway.model.failures import ConnectorError, Outcome, offline, unknown

log = structlog.get_logger()

_COMMAND_SECONDS = 130


class _Request(Struct):
    account_id: str
    command: Raw


class _Response(Struct):
    result: Raw = Raw(b"null")
    error: tuple[Outcome, Failure, float | None] | None = None


def require_connected(account: Record, kind: type[Command[Any]]) -> None:
    """For a command that needs the connection. Raises Unsupported or ConnectorError."""
    require_command(account, kind)
    if account.status != "connected":
        raise offline()


def require_command(account: Record, kind: type[Command[Any]]) -> None:
    """Raises Unsupported, naming the providers that offer it."""
    if kind not in PROVIDERS[account.provider].commands:
        action = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", kind.__name__).lower()
        able = ", ".join(name for name, provider in PROVIDERS.items() if kind in provider.commands)
        raise Unsupported(
            f'"{action}" is not offered on {account.provider} accounts. It is on: {able}.'
        )


class Dispatcher:
    def __init__(self, db: Database, bus: Bus) -> None:
        self._db, self._bus = db, bus
        # These three are kept by `Connections`, in a process that runs connectors.
        self.connectors: dict[str, Connector[Any]] = {}
        self.reconcile: Callable[[], Awaitable[None]] | None = None
        self.hand_over: Callable[[Connector[Any], Command[Any]], Awaitable[Any]]
        bus.answer = self._answer

    async def ask(self, caller: Caller, account_id: str, command: Command[Result]) -> Result:
        """`perform`, on a caller's behalf. Raises NotFound, Unsupported or ConnectorError."""
        require_command(await self._db.read(find_account, caller, account_id), type(command))
        return await self.perform(account_id, command)

    async def ask_connected(
        self, caller: Caller, account_id: str, command: Command[Result]
    ) -> Result:
        """`ask`, refused at once while the account is offline."""
        require_connected(await self._db.read(find_account, caller, account_id), type(command))
        return await self.perform(account_id, command)

    async def perform(self, account_id: str, command: Command[Result]) -> Result:
        """Raises ConnectorError."""
        if account_id not in self.connectors:
            await self.sync_connectors()
        if account_id in self.connectors:
            return await self._perform_here(account_id, command)
        account = await self._db.read(load_account, account_id)
        if account is None or account.node_id is None:
            raise offline()
        request = msgspec.json.encode(_Request(account_id, Raw(msgspec.json.encode(command))))
        try:
            answer = await self._bus.call(account.node_id, request, _COMMAND_SECONDS + 5)
        except Unreachable:
            raise offline() from None
        except TimeoutError:
            raise unknown("no_answer", "The account's process did not answer.") from None
        response = msgspec.json.decode(answer, type=_Response)
        if response.error:
            raise ConnectorError(*response.error)
        return decode_result(command, bytes(response.result))

    async def sync_connectors(self) -> None:
        """Returns once this process's connectors match the stored accounts."""
        if self.reconcile:
            await self.reconcile()

    async def _perform_here(self, account_id: str, command: Command[Result]) -> Result:
        if not (connector := self.connectors.get(account_id)):
            raise offline()
        try:
            result: Result = await asyncio.wait_for(
                self.hand_over(connector, command), _COMMAND_SECONDS
            )
        except ConnectorError:
            raise
        except TimeoutError:
            raise unknown("timeout", "The provider did not answer in time.") from None
        except Exception as error:
            log.exception("connector failed", account_id=account_id)
            raise unknown("internal_error", INTERNAL_ERROR) from error
        return result

    async def _answer(self, payload: bytes) -> bytes:
        request = msgspec.json.decode(payload, type=_Request)
        try:
            command = decode_command(bytes(request.command))
            result = await self._perform_here(request.account_id, command)
            response = _Response(Raw(msgspec.json.encode(result)))
        except ConnectorError as error:
            response = _Response(error=(error.outcome, error.failure, error.wait_seconds))
        return msgspec.json.encode(response)
