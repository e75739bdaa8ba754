"""A number on Meta's Cloud API."""

import hmac
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import aiohttp

from gateway.base.errors import Unavailable
from gateway.connectors.base import ConnectorContext
from gateway.connectors.meta import cloud_setup, templates
from gateway.connectors.meta.cloud_requests import message_body, read_body
from gateway.connectors.meta.config import CloudConfig
from gateway.connectors.meta.connector import MetaConnector
from gateway.connectors.meta.downloads import download, too_large
from gateway.connectors.meta.graph import bad_answer
from gateway.connectors.meta.graph_errors import PAIR_RATE_LIMIT, TokenRejected
from gateway.connectors.meta.json_fields import Fields, first, identifier, number, text
from gateway.connectors.meta.people import digits, person_id
from gateway.connectors.meta.template_texts import TemplateTexts
from gateway.model.addresses import PHONE, chat_type_of
from gateway.model.commands import (
    CheckAccess,
    Command,
    Fetched,
    FetchMedia,
    LocalMedia,
    MarkRead,
    Send,
    Sent,
    ShowTyping,
)
from gateway.model.failures import ConnectorError, later, refused
from gateway.model.updates import Party, TemplateFilled

_MEDIA_ID = re.compile(r"[A-Za-z0-9_=-][A-Za-z0-9_=.-]*")
_HELD = ("held_for_quality_assessment", "paused")


class CloudConnector(MetaConnector[CloudConfig]):
    def __init__(self, context: ConnectorContext[CloudConfig]) -> None:
        super().__init__(context, context.settings.graph_url)
        self._registered = False
        self._texts = TemplateTexts(self.graph, self.config.business_account_id)

    async def check(self) -> str | None:
        # The proof has Meta check the app secret too, which would otherwise show only as silence.
        secret, token = self.config.app_secret.encode(), (self.graph.token or "").encode()
        answer = await self.graph.get(
            self.config.phone_number_id,
            fields="display_phone_number,verified_name,platform_type",
            appsecret_proof=hmac.new(secret, token, "sha256").hexdigest(),
        )
        self._registered = answer.get("platform_type") == "CLOUD_API"
        return digits(answer.get("display_phone_number"))

    async def set_up(self) -> None:
        config, graph = self.config, self.graph
        warnings = [await cloud_setup.subscribe(graph, config.business_account_id, self.token)]
        if config.coexistence:
            warnings += [
                await cloud_setup.sync_phone_app(graph, config.phone_number_id, self.token)
            ]
        elif config.pin and not self._registered:
            await cloud_setup.register(graph, config, self.context.memory)
        self.warnings = list(filter(None, warnings))

    async def carry_out(self, command: Command[Any]) -> Any:
        business_id = self.config.business_account_id
        match command:
            case Send():
                return await self._send(command)
            case FetchMedia():
                return await self._fetch(command)
            case CheckAccess():
                return await self._has_access()
            case MarkRead() | ShowTyping() if chat_type_of(command.chat_id) == "group":
                raise refused(
                    "unsupported",
                    "The Cloud API has no read receipts or typing indicators in groups.",
                )
            case MarkRead():
                # Meta marks the earlier ones along with the latest.
                for latest in command.messages[-1:]:
                    await self._post(read_body(latest.wa_message_id))
            case ShowTyping(state="paused"):
                """Meta has no call for it: typing ends with the next message, or after 25 s."""
            case ShowTyping(answering=None):
                raise refused("nothing_to_answer", "Typing shows only once the person has written.")
            case ShowTyping(answering=str(answering)):
                await self._post(read_body(answering, typing=True))
            case templates.ListTemplates():
                return await templates.list_templates(self.graph, business_id, command)
            case templates.CreateTemplate():
                return await templates.create_template(self.graph, business_id, command)
            case templates.DeleteTemplate():
                await templates.delete_template(self.graph, business_id, command)
            case _:
                raise refused("unsupported", "The Cloud API cannot do this.")
        return None

    async def _has_access(self) -> bool:
        try:
            await self.check()
        except ConnectorError as error:
            if error.outcome == "refused" or isinstance(error, TokenRejected):
                return False
            raise
        # A number that was disconnected in the phone app can still be looked up.
        return self._registered

    async def _post(self, body: Fields, *, repeatable: bool = True) -> Fields:
        number_id = self.config.phone_number_id
        return await self.graph.post(number_id, "messages", body=body, repeatable=repeatable)

    async def _send(self, send: Send) -> Sent:
        if send.unless_marketing and (template := send.content.template):
            await templates.refuse_marketing(self.graph, self.config.business_account_id, template)
        media_id = await self._upload(send.media) if send.media else None
        template = None if send.content.body else send.content.template
        if template and (body := await self._texts.text_of(template)):
            # Stored first, since a receipt may overtake Meta's answer, or the answer may be lost.
            with suppress(Unavailable):
                await self.context.report([TemplateFilled(message_id=send.message_id, body=body)])
        try:
            answer = await self._post(message_body(send, media_id), repeatable=False)
        except ConnectorError as error:
            if error.failure.code == PAIR_RATE_LIMIT:
                # Meta prescribes 4^n seconds.
                error.wait_seconds = max(error.wait_seconds or 0, 4 ** min(send.tries, 4))
            raise
        accepted = first(answer.get("messages"))
        if not (wa_message_id := identifier(accepted.get("id"))):
            raise bad_answer()
        sent = Sent(wa_message_id=wa_message_id, held=accepted.get("message_status") in _HELD)
        # Some numbers, in Brazil and Mexico for one, have an id that differs from what is dialled.
        known_as = person_id(first(answer.get("contacts")).get("wa_id"), PHONE)
        if known_as and known_as != send.chat_id and chat_type_of(send.chat_id) == "private":
            sent.chat = Party(known_as)
        return sent

    async def _upload(self, media: LocalMedia) -> str:
        """An upload, unlike a link, works while the gateway is not reachable from outside."""
        mime_type = media.mime_type.partition(";")[0].strip()
        if mime_type.startswith("text/"):
            # The one text type on Meta's list. A CSV file keeps its name, by which phones open it.
            mime_type = "text/plain"
        try:
            file = Path(media.path).open("rb")  # noqa: ASYNC230, SIM115
        except FileNotFoundError:
            raise refused("media_unavailable", "The file is no longer stored.") from None
        except OSError as error:
            raise later("media_unreadable", f"Cannot read the file: {error.strerror}.") from None
        with file:
            form = aiohttp.FormData({"messaging_product": "whatsapp", "type": mime_type})
            name = "".join(filter(str.isprintable, media.filename or "")) or "file"
            form.add_field("file", file, filename=name, content_type=mime_type)
            answer = await self.graph.upload(self.config.phone_number_id, "media", form=form)
        if media_id := identifier(answer.get("id")):
            return media_id
        raise refused("bad_answer", "Meta gave no id for the uploaded file.")

    async def _fetch(self, command: FetchMedia) -> Fetched:
        if not _MEDIA_ID.fullmatch(command.source):
            raise refused("media_unavailable", "Meta gave no valid id for the file.")
        found = await self.graph.get(command.source)
        if (number(found.get("file_size")) or 0) > command.max_bytes:
            raise too_large(command)
        url, guard = text(found.get("url")) or "", self.context.settings.private_media_sources
        fetched = await download(self.graph, url, command, guard, authorized=True)
        return Fetched(mime_type=identifier(found.get("mime_type")) or fetched.mime_type)
