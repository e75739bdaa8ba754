"""The direct messages of an Instagram professional account."""

from typing import Any

from gateway.connectors.base import ConnectorContext
from gateway.connectors.meta.config import InstagramConfig
from gateway.connectors.meta.connector import MetaConnector
from gateway.connectors.meta.downloads import download
from gateway.connectors.meta.graph import bad_answer
from gateway.connectors.meta.json_fields import Fields, identifier
from gateway.model.addresses import split
from gateway.model.commands import Command, FetchMedia, MarkRead, Send, Sent, ShowTyping
from gateway.model.failures import refused

_WEBHOOK_FIELDS = "messages,messaging_postbacks,messaging_seen,message_reactions"
# A Page names its fields otherwise, and any one of them turns on Instagram's webhooks.
_PAGE_WEBHOOK_FIELDS = "messages"


class InstagramConnector(MetaConnector[InstagramConfig]):
    def __init__(self, context: ConnectorContext[InstagramConfig]) -> None:
        settings, page_id = context.settings, context.config.page_id
        super().__init__(context, settings.graph_url if page_id else settings.instagram_url)
        self._sender_id = page_id or context.config.instagram_account_id

    async def check(self) -> None:
        await self.graph.get(self.config.instagram_account_id, fields="username")

    async def set_up(self) -> None:
        wanted = _PAGE_WEBHOOK_FIELDS if self.config.page_id else _WEBHOOK_FIELDS
        await self.graph.post(
            self._sender_id, "subscribed_apps", body={"subscribed_fields": wanted}
        )

    async def perform(self, command: Command[Any]) -> Any:
        if isinstance(command, FetchMedia):
            # The address is signed: it gets no token, and works while the token does not.
            guard = self.context.settings.private_media_sources
            return await download(self.graph, command.source, command, guard, authorized=False)
        return await super().perform(command)

    async def carry_out(self, command: Command[Any]) -> Any:
        match command:
            case Send():
                return await self._send(command)
            case MarkRead():
                await self._post(command.chat_id, {"sender_action": "mark_seen"})
            case ShowTyping():
                action = "typing_off" if command.state == "paused" else "typing_on"
                await self._post(command.chat_id, {"sender_action": action})
            case _:
                raise refused("unsupported", "Instagram cannot do this.")
        return None

    async def _send(self, send: Send) -> Sent:
        message: Fields = {"text": send.content.body}
        if send.media:
            message = {
                "attachment": {"type": send.content.type, "payload": {"url": send.media.url}}
            }
        answer = await self._post(send.chat_id, {"message": message}, repeatable=False)
        if mid := identifier(answer.get("message_id")):
            return Sent(wa_message_id=mid)
        raise bad_answer()

    async def _post(self, chat_id: str, body: Fields, *, repeatable: bool = True) -> Fields:
        body = {"recipient": {"id": split(chat_id)[0]}} | body
        return await self.graph.post(self._sender_id, "messages", body=body, repeatable=repeatable)
