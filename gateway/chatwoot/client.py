"""The calls to Chatwoot's application API. Each raises a ChatwootError."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import aiohttp
import msgspec
from msgspec import Struct

from gateway.base import clock
from gateway.base.outbound.client import Answer
from gateway.base.outbound.failures import NoAnswer
from gateway.chatwoot.failures import ChatwootError, Missing, Outage, Refused
from gateway.chatwoot.links import ChatwootId, Link
from gateway.chatwoot.pairs import Remote
from gateway.chatwoot.queue import STILL_WORKING
from gateway.connectors.meta.json_fields import fields, first
from gateway.core.runtime import Runtime

T = TypeVar("T")

_SECONDS, _UPLOAD_SECONDS = 30, 120
_MAX_BYTES = 8 << 20
_GATEWAY_TIMEOUTS = (504, 524)
_LONGEST_RETRY_AFTER = 600
_FLOOD_WAIT = 15 * clock.SECOND
_ADMIN_TOKEN = "Give the access token of an administrator, from Profile settings in Chatwoot."
# By Chatwoot's words in a 401: the field of the link that is at fault, and the fix.
_UNAUTHORIZED = {
    "Invalid Access Token": ("access_token", f"The token is wrong or was reset. {_ADMIN_TOKEN}"),
    "for bots": ("access_token", f"This is a bot's token. {_ADMIN_TOKEN}"),
    "do this action": ("access_token", f"The token's owner is only an agent. {_ADMIN_TOKEN}"),
    "access this account": (
        "chatwoot_account_id",
        "The token's owner is not in that account. Check the number after /accounts/.",
    ),
    "suspended": ("chatwoot_account_id", "Ask whoever runs this Chatwoot to reactivate it."),
    "sign in": ("base_url", "The token did not arrive. Let the proxy pass Api-Access-Token on."),
}


class Identified(Struct):
    id: ChatwootId


class Inbox(Identified):
    channel_type: str | None = None
    webhook_url: str | None = None
    secret: str | None = None
    lock_to_single_conversation: bool | None = None
    additional_attributes: dict[str, Any] | None = None


class Bot(Identified):
    name: str | None = None


class Contact(Identified):
    name: str | None = None
    phone_number: str | None = None
    identifier: str | None = None
    blocked: bool | None = None


class _Parties(Struct):
    sender: Contact


class Conversation(Identified):
    inbox_id: int
    created_at: int
    status: str
    meta: _Parties
    # Its latest one.
    messages: Any = None

    @property
    def contact(self) -> Contact:
        return self.meta.sender

    @property
    def source_id(self) -> str:
        """The contact's id in the inbox. Chatwoot tells it only beside a message."""
        beside = fields(first(self.messages).get("conversation"))
        return str(fields(beside.get("contact_inbox")).get("source_id") or "")


class Posted(Identified):
    conversation_id: int
    created_at: int
    source_id: str | None = None
    status: str | None = None
    content: str | None = None
    content_attributes: dict[str, Any] | None = None

    @property
    def remote(self) -> Remote:
        return Remote(self.conversation_id, self.id, self.created_at, self.source_id)


class _NewContact(Struct):
    contact: Contact


class File(NamedTuple):
    path: Path
    name: str
    mime_type: str


class Post(NamedTuple):
    content: str
    incoming: bool
    source_id: str
    in_reply_to: int | None = None
    file: File | None = None
    # Otherwise an outgoing post counts as a reply by the token's owner.
    by_bot: bool = False
    # For a text alone.
    private: bool = False


class Client:
    def __init__(self, runtime: Runtime, link: Link) -> None:
        self._runtime, self._link = runtime, link

    async def inboxes(self) -> list[Inbox]:
        return await self._call(list[Inbox], "GET", "/inboxes")

    async def create_inbox(self, name: str, webhook_url: str) -> Inbox:
        channel = {"type": "api", "webhook_url": webhook_url}
        inbox = {"name": name, "channel": channel, "lock_to_single_conversation": True}
        return await self._call(Inbox, "POST", "/inboxes", inbox)

    async def own_inbox(self) -> Inbox:
        """The link's inbox. Its id may have passed to another, which must not get these chats."""
        link = self._link
        inbox = await self._call(Inbox, "GET", f"/inboxes/{link.inbox_id}")
        has_secret = inbox.secret and inbox.secret == link.secrets.signing_secret
        if not (has_secret or link.is_called_at(inbox.webhook_url)):
            raise Outage(
                f"Inbox {link.inbox_id} no longer calls this account's webhook, so it may be "
                "another one now. Check it in Chatwoot, and save the link."
            )
        return inbox

    async def change_channel(self, inbox_id: int, **changes: object) -> Inbox:
        return await self._call(Inbox, "PATCH", f"/inboxes/{inbox_id}", {"channel": changes})

    async def bot_named(self, name: str) -> Bot:
        """It makes one if there is none. Without an address or an inbox, a bot does nothing."""
        bots = await self._call(list[Bot], "GET", "/agent_bots")
        for bot in bots:
            if bot.name == name:
                return bot
        return await self._call(Bot, "POST", "/agent_bots", {"name": name})

    async def version(self) -> tuple[int, ...]:
        """Empty if Chatwoot does not tell it."""
        with suppress(ChatwootError):
            told = fields(await self._send("GET", "/api")).get("version")
            return tuple(map(int, re.findall(r"[0-9]{1,4}", str(told))[:2]))
        return ()

    async def contact_in_inbox(self, source_id: str) -> Contact | None:
        wanted = {"inbox_id": self._link.inbox_id, "source_id": source_id}
        try:
            return await self._call(Contact, "POST", "/contact_inboxes/filter", wanted)
        except Missing:
            return None

    async def contact_with(self, attribute: str, value: str) -> Contact | None:
        # Before 4.7 Chatwoot puts a plus before a number, even if it has one.
        wanted = [value.removeprefix("+")]
        rule = {"attribute_key": attribute, "filter_operator": "equal_to", "values": wanted}
        found = await self._call(list[Contact], "POST", "/contacts/filter", {"payload": [rule]})
        return next((each for each in found if getattr(each, attribute) == value), None)

    async def create_contact(self, source_id: str, values: dict[str, str]) -> Contact:
        contact = {"inbox_id": self._link.inbox_id, "source_id": source_id, **values}
        return (await self._call(_NewContact, "POST", "/contacts", contact)).contact

    async def change_contact(self, contact_id: int, values: dict[str, str]) -> None:
        await self._request("PUT", f"/contacts/{contact_id}", values)

    async def merge_contacts(self, kept_id: int, merged_id: int) -> None:
        both = {"base_contact_id": kept_id, "mergee_contact_id": merged_id}
        await self._request("POST", "/actions/contact_merge", both)

    async def conversation(self, conversation_id: int) -> Conversation | None:
        """None unless it is in the link's inbox."""
        with suppress(Missing):
            found = await self._call(Conversation, "GET", f"/conversations/{conversation_id}")
            return found if found.inbox_id == self._link.inbox_id else None
        return None

    async def conversations(self, contact_id: int) -> list[Conversation]:
        """Those in the link's inbox, the one with the latest activity first."""
        found = await self._call(list[Conversation], "GET", f"/contacts/{contact_id}/conversations")
        return [each for each in found if each.inbox_id == self._link.inbox_id]

    async def create_conversation(self, contact_id: int, source_id: str) -> Conversation:
        """An inbox that is locked to a single conversation gives the one that it has."""
        new = {"inbox_id": self._link.inbox_id, "contact_id": contact_id, "source_id": source_id}
        return await self._call(Conversation, "POST", "/conversations", new)

    async def message(self, conversation_id: int, message_id: int) -> Posted | None:
        """Chatwoot has no route for one message, so this reads the page that ends with it."""
        with suppress(Missing):
            path = f"{_messages(conversation_id)}?before={message_id + 1}"
            page = await self._call(list[Posted], "GET", path)
            return next((each for each in page if each.id == message_id), None)
        return None

    async def messages_after(self, conversation_id: int, after: int) -> list[Posted]:
        """The next hundred."""
        page = await self._call(list[Posted], "GET", f"{_messages(conversation_id)}?after={after}")
        return [each for each in page if each.id > after]

    async def post(self, conversation_id: int, post: Post) -> Posted:
        path = _messages(conversation_id)
        body: dict[str, Any] = {
            "content": post.content,
            "message_type": "incoming" if post.incoming else "outgoing",
            "source_id": post.source_id,
        }
        if post.by_bot and self._link.bot_id:
            body |= {"sender_type": "AgentBot", "sender_id": str(self._link.bot_id)}
        if post.file is None:
            body["private"] = post.private
            if post.in_reply_to:
                body["content_attributes"] = {"in_reply_to": post.in_reply_to}
            return await self._call(Posted, "POST", path, body)
        if post.in_reply_to:
            body["content_attributes[in_reply_to]"] = str(post.in_reply_to)
        form = aiohttp.FormData(body, quote_fields=False)
        name = re.sub(r'["\\\x00-\x1f\x7f]', "_", post.file.name)
        with post.file.path.open("rb") as content:
            form.add_field(
                "attachments[]", content, filename=name, content_type=post.file.mime_type
            )
            return await self._call(Posted, "POST", path, form)

    async def set_status(
        self, conversation_id: int, message_id: int, status: str, reason: str | None = None
    ) -> None:
        change = {"status": status} | ({"external_error": reason} if reason else {})
        await self._request("PATCH", f"{_messages(conversation_id)}/{message_id}", change)

    async def delete(self, conversation_id: int, message_id: int) -> None:
        await self._request("DELETE", f"{_messages(conversation_id)}/{message_id}")

    async def _call(self, kind: type[T], method: str, path: str, body: Any = None) -> T:
        found = await self._request(method, path, body)
        if isinstance(found, dict):
            found = found.get("payload", found)
        try:
            return msgspec.convert(found, kind)
        except msgspec.ValidationError as error:
            raise Outage(
                f"The response is not from Chatwoot ({error}). Check the address."
            ) from None

    async def _request(self, method: str, path: str, body: Any = None) -> Any:
        prefix = f"/api/v1/accounts/{self._link.chatwoot_account_id}"
        return await self._send(method, prefix + path, body)

    async def _send(self, method: str, path: str, body: Any = None) -> Any:
        link, is_upload = self._link, isinstance(body, aiohttp.FormData)
        # Chatwoot's manual has underscores here, but nginx and Caddy drop such a header.
        headers = {"Api-Access-Token": link.secrets.access_token, "Accept": "application/json"}
        if isinstance(body, dict):
            body, headers["Content-Type"] = msgspec.json.encode(body), "application/json"
        try:
            answer = await self._runtime.outbound.request(
                method,
                link.base_url + path,
                guard=self._runtime.settings.private_targets,
                seconds=_UPLOAD_SECONDS if is_upload else _SECONDS,
                max_bytes=_MAX_BYTES,
                headers=headers,
                body=body,
            )
        except NoAnswer as error:
            timed_out = error.sent and error.cause == "timeout"
            raise Outage(str(error), wait=STILL_WORKING if timed_out else 0) from None
        try:
            found = msgspec.json.decode(answer.body.strip() or b"{}")
        except (ValueError, RecursionError):
            found = None
        if answer.status // 100 != 2 or found is None:
            raise _failure(answer, found)
        return found


def _messages(conversation_id: int) -> str:
    return f"/conversations/{conversation_id}/messages"


def _failure(answer: Answer, found: Any) -> ChatwootError:
    """`found` is None unless the body is JSON. A proxy's own 404 must not pass for Chatwoot's."""
    status = answer.status
    told = fields(found)
    words = str(told.get("error") or told.get("message") or told.get("errors") or "")
    said = f"Chatwoot answered HTTP {status}" + (f" ({words[:200]})." if words else ".")
    if status in (401, 403) and found is None:
        advice = "A proxy or firewall in front of it refuses the gateway. Let /api through."
        return Outage(f"{said} {advice}", status)
    if status in (401, 403):
        known = (fix for sign, fix in _UNAUTHORIZED.items() if sign in words)
        field, advice = next(known, ("access_token", _ADMIN_TOKEN))
        return Outage(f"{said} {advice}", status, field=field)
    if status == 402:
        advice = "Its plan allows no more inboxes. Give the id of an API inbox that exists."
        return Outage(f"{said} {advice}", status, field="inbox_id")
    if status == 404 and found is not None:
        return Missing(f"{said} Check that the account and the inbox still exist.", status)
    if status == 422 and "Too many messages" in words:
        advice = "It limits a conversation's messages in a minute. The rest follow by themselves."
        return Outage(f"{said} {advice}", status, _FLOOD_WAIT)
    if status in (400, 413, 422, 500):
        return Refused(said, status, field="base_url" if status == 500 else "inbox_id")
    if status // 100 == 3:
        return Outage("The address redirects. Give Chatwoot's final address.", status)
    if status < 500 and status != 429:
        return Outage(
            f"The answer (HTTP {status}) is not from Chatwoot. Check the address.", status
        )
    asked = min(answer.retry_after_seconds() or 0, _LONGEST_RETRY_AFTER) * clock.SECOND
    return Outage(said, status, STILL_WORKING if status in _GATEWAY_TIMEOUTS else round(asked))
