"""A simulated phone, for building a bot without a number."""

import secrets
from typing import Any

from gateway import addresses, clock
from gateway.connectors.base import Connector, Provider, ProviderConfig
from gateway.connectors.commands import Command, Send, Sent
from gateway.connectors.failures import refused
from gateway.connectors.updates import ConnectionChanged, Receipt

PHONE_NUMBER = "15550100000"


def new_wa_id() -> str:
    return "SANDBOX" + secrets.token_hex(10).upper()


class SandboxConnector(Connector[ProviderConfig]):
    async def run(self) -> None:
        await self.context.report(
            [ConnectionChanged(status="connected", phone_number=PHONE_NUMBER)]
        )

    async def perform(self, command: Command[Any]) -> Any:
        match command:
            case Send():
                return await self._send()
        raise refused("unsupported", "The sandbox cannot do this.")

    async def _send(self) -> Sent:
        sent = Sent(wa_message_id=new_wa_id())
        await self.context.report(
            [Receipt(wa_message_id=sent.wa_message_id, status="read", at=clock.now())]
        )
        return sent


PROVIDER = Provider(
    name="sandbox",
    config=ProviderConfig,
    connector=SandboxConnector,
    sends=frozenset({"text", "location", "contacts", "poll", "reaction", "interactive"}),
    commands=frozenset({Send}),
    reaches=frozenset({addresses.PHONE, addresses.LID, addresses.GROUP}),
    starts_as=PHONE_NUMBER,
)
