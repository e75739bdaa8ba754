"""The direct messages of an Instagram professional account."""

from typing import Any

from gateway.base import clock
from gateway.connectors.base import ConnectorContext
from gateway.connectors.meta import tokens
from gateway.connectors.meta.config import InstagramConfig
from gateway.connectors.meta.connector import MetaConnector
from gateway.connectors.meta.downloads import download
from gateway.connectors.meta.graph import bad_answer
from gateway.connectors.meta.graph_errors import SERVICE_DOWN, unless_refused
from gateway.connectors.meta.json_fields import Fields, identifier
from gateway.model.addresses import split
from gateway.model.commands import Command, FetchMedia, MarkRead, Send, Sent, ShowTyping
from gateway.model.failures import ConnectorError, refused

_WEBHOOK_FIELDS = "messages,messaging_postbacks,messaging_seen,message_reactions"
# A Page names its fields otherwise, and any one of them turns on Instagram's webhooks.
_PAGE_WEBHOOK_FIELDS = "messages"
# Instagram also answers "service down" to a message that it will never take.
_RETRIES_WHEN_DOWN = 3


class InstagramConnector(MetaConnector[InstagramConfig]):
    def __init__(self, context: ConnectorContext[InstagramConfig]) -> None:
        settings, config = context.settings, context.config
        # Tokens from Facebook Login and Unified Login work at Facebook's host alone.
        self._instagram_login = config.access_token.startswith("IG")
        url = settings.instagram_url if self._instagram_login else settings.graph_url
        super().__init__(context, url)
        self._page_id = None if self._instagram_login else config.page_id
        self._sender_id = self._page_id or config.instagram_account_id

    async def check(self) -> None:
        given = self.config.instagram_account_id
        wanted = "user_id,username" if self._instagram_login else "username"
        user_id = identifier((await self.graph.get(given, fields=wanted)).get("user_id"))
        if user_id not in (None, given):
            raise refused(
                "wrong_id",
                "That is the account's id for this app, and webhooks name it by its user_id.",
                f"Save {user_id} as config.instagram_account_id.",
            )

    async def set_up(self) -> None:
        if self._page_id:
            await self._subscribe(_PAGE_WEBHOOK_FIELDS)
        # Meta's list of fields for Unified Login lacks this one.
        elif await unless_refused(self._subscribe(f"{_WEBHOOK_FIELDS},message_edit")) is None:
            await self._subscribe(_WEBHOOK_FIELDS)

    async def _subscribe(self, wanted: str) -> Fields:
        body = {"subscribed_fields": wanted}
        return await self.graph.post(self._sender_id, "subscribed_apps", body=body)

    async def date_token(self) -> None:
        if not self._instagram_login:
            await super().date_token()
        elif self.token.expires_at is None:
            # Only a renewal tells the date. It is this one at the latest.
            self.token.expires_at = clock.now() + tokens.LIFETIME

    async def renew_token(self) -> None:
        if not self._instagram_login:
            await super().renew_token()
        elif self.token.needs_renewal() or not self.token.is_dated:
            await tokens.renew_instagram_login(self.token, self.graph)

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
        try:
            answer = await self._post(send.chat_id, {"message": message}, repeatable=False)
        except ConnectorError as error:
            if error.failure.code == SERVICE_DOWN and send.tries >= _RETRIES_WHEN_DOWN:
                error.outcome = "refused"
            raise
        if mid := identifier(answer.get("message_id")):
            return Sent(wa_message_id=mid)
        raise bad_answer()

    async def _post(self, chat_id: str, body: Fields, *, repeatable: bool = True) -> Fields:
        body = {"recipient": {"id": split(chat_id)[0]}} | body
        return await self.graph.post(self._sender_id, "messages", body=body, repeatable=repeatable)
