"""A simulated phone, for building a bot without a number."""

import asyncio
from contextlib import suppress
from functools import cached_property
from typing import Any

import msgspec

from gateway.base import clock
from gateway.connectors.base import Connector, ConnectorContext, Provider, ProviderConfig
from gateway.connectors.sandbox.phone import (
    NOT_ON_WHATSAPP,
    PHONE_NUMBER,
    Phone,
    is_on_whatsapp,
    new_wa_id,
)
from gateway.model import addresses, commands
from gateway.model.commands import Command, Send, Sent
from gateway.model.content import MEDIA_TYPES
from gateway.model.failures import ConnectorError, refused
from gateway.model.updates import AnyUpdate, ConnectionChanged, Party, Receipt


class SandboxConnector(Connector[ProviderConfig]):
    def __init__(self, context: ConnectorContext[ProviderConfig]) -> None:
        super().__init__(context)
        self._file, self._saved, self._saving = context.folder / "phone.json", b"", asyncio.Lock()

    @cached_property
    def _phone(self) -> Phone:
        with suppress(FileNotFoundError, msgspec.DecodeError):
            return msgspec.json.decode(self._file.read_bytes(), type=Phone)
        return Phone()

    async def run(self) -> None:
        await self.context.report(
            [ConnectionChanged(status="connected", phone_number=PHONE_NUMBER)]
        )

    async def perform(self, command: Command[Any]) -> Any:
        match command:
            case Send():
                return await self._send(command)
            case commands.Edit() | commands.Delete() | commands.MarkRead() | commands.ShowTyping():
                return None  # WhatsApp answers these with nothing, too.
            case commands.RejectCall() | commands.DeleteStatus():
                return None
            case commands.GetPicture():
                return None  # As for someone who hides it.
            case commands.LookUpNumber():
                person_id = addresses.address(command.phone_number, addresses.PHONE)
                return Party(person_id) if is_on_whatsapp(person_id) else None
        updates: list[AnyUpdate] = []
        result = self._phone.carry_out(command, updates)
        await self._save()
        await self.context.report(updates)
        return result

    async def _send(self, send: Send) -> Sent:
        if failure := self._phone.failures.pop(send.chat_id, None):
            await self._save()
            raise ConnectorError("refused", failure)
        if not is_on_whatsapp(send.chat_id):
            raise refused("not_on_whatsapp", NOT_ON_WHATSAPP)
        wa_message_id = new_wa_id()
        # It implies `sent` and `delivered`, and gives them their events.
        read = Receipt(
            wa_message_id=wa_message_id, message_id=send.message_id, status="read", at=clock.now()
        )
        await self.context.report([read])
        return Sent(wa_message_id=wa_message_id)

    async def _save(self) -> None:
        async with self._saving:
            if (state := msgspec.json.encode(self._phone)) != self._saved:
                await asyncio.to_thread(self._write, state)
                self._saved = state

    def _write(self, state: bytes) -> None:
        self._file.parent.mkdir(parents=True, exist_ok=True)
        new = self._file.with_suffix(".new")
        new.write_bytes(state)
        new.replace(self._file)


PROVIDER = Provider(
    name="sandbox",
    config=ProviderConfig,
    connector=SandboxConnector,
    sends=MEDIA_TYPES
    | {"text", "location", "contacts", "poll", "reaction", "interactive", "template"},
    commands=commands.OF_A_PHONE,
    reaches=frozenset({addresses.PHONE, addresses.LID, addresses.GROUP}),
    link_previews="gateway",
    starts_as=PHONE_NUMBER,
)
