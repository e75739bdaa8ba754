"""The calls to Chatwoot's application API. Each raises a ChatwootError."""

import re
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
from gateway.chatwoot.queue import STILL_WORKING
from gateway.core.runtime import Runtime

T = TypeVar("T")

_SECONDS, _UPLOAD_SECONDS = 30, 120
_MAX_BYTES = 8 << 20
_GATEWAY_TIMEOUTS = (504, 524)
_LONGEST_RETRY_AFTER = 600


class Identified(Struct):
    id: ChatwootId


class Inbox(Identified):
    channel_type: str | None = None
    webhook_url: str | None = None
    secret: str | None = None


class Contact(Identified):
    name: str | None = None
    phone_number: str | None = None
    identifier: str | None = None


class Conversation(Identified):
    inbox_id: int | None = None


class Posted(Identified):
    source_id: str | None = None
    status: str | None = None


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


class Client:
    def __init__(self, runtime: Runtime, link: Link) -> None:
        self._runtime, self._link = runtime, link

    async def inboxes(self) -> list[Inbox]:
        return await self._call(list[Inbox], "GET", "/inboxes")

    async def create_inbox(self, name: str, webhook_url: str) -> Inbox:
        channel = {"type": "api", "webhook_url": webhook_url}
        inbox = {"name": name, "channel": channel, "lock_to_single_conversation": True}
        return await self._call(Inbox, "POST", "/inboxes", inbox)

    async def set_webhook(self, inbox_id: int, webhook_url: str) -> Inbox:
        change = {"channel": {"webhook_url": webhook_url}}
        return await self._call(Inbox, "PATCH", f"/inboxes/{inbox_id}", change)

    async def contact_in_inbox(self, source_id: str) -> Contact | None:
        wanted = {"inbox_id": self._link.inbox_id, "source_id": source_id}
        try:
            return await self._call(Contact, "POST", "/contact_inboxes/filter", wanted)
        except Missing:
            return None

    async def contact_with(self, attribute: str, value: str) -> Contact | None:
        rule = {"attribute_key": attribute, "filter_operator": "equal_to", "values": [value]}
        found = await self._call(list[Contact], "POST", "/contacts/filter", {"payload": [rule]})
        return found[0] if found else None

    async def contact(self, contact_id: int) -> Contact:
        return await self._call(Contact, "GET", f"/contacts/{contact_id}")

    async def create_contact(self, source_id: str, fields: dict[str, str]) -> Contact:
        contact = {"inbox_id": self._link.inbox_id, "source_id": source_id, **fields}
        return (await self._call(_NewContact, "POST", "/contacts", contact)).contact

    async def change_contact(self, contact_id: int, fields: dict[str, str]) -> None:
        await self._request("PUT", f"/contacts/{contact_id}", fields)

    async def merge_contacts(self, kept_id: int, merged_id: int) -> None:
        both = {"base_contact_id": kept_id, "mergee_contact_id": merged_id}
        await self._request("POST", "/actions/contact_merge", both)

    async def conversations(self, contact_id: int) -> list[int]:
        """Those in the link's inbox, newest first."""
        found = await self._call(list[Conversation], "GET", f"/contacts/{contact_id}/conversations")
        ours = (each.id for each in found if each.inbox_id == self._link.inbox_id)
        return sorted(ours, reverse=True)

    async def create_conversation(self, contact_id: int, source_id: str) -> int:
        new = {"inbox_id": self._link.inbox_id, "contact_id": contact_id, "source_id": source_id}
        return (await self._call(Identified, "POST", "/conversations", new)).id

    async def messages(self, conversation_id: int, before: int | None = None) -> list[Posted]:
        """The latest twenty."""
        path = _messages(conversation_id) + (f"?before={before}" if before else "")
        return await self._call(list[Posted], "GET", path)

    async def post(self, conversation_id: int, post: Post) -> int:
        path = _messages(conversation_id)
        fields: dict[str, Any] = {
            "content": post.content,
            "message_type": "incoming" if post.incoming else "outgoing",
            "source_id": post.source_id,
        }
        if post.file is None:
            if post.in_reply_to:
                fields["content_attributes"] = {"in_reply_to": post.in_reply_to}
            return (await self._call(Identified, "POST", path, fields)).id
        if post.in_reply_to:
            fields["content_attributes[in_reply_to]"] = str(post.in_reply_to)
        form = aiohttp.FormData(fields, quote_fields=False)
        name = re.sub(r'["\\\x00-\x1f\x7f]', "_", post.file.name)
        with post.file.path.open("rb") as content:
            form.add_field(
                "attachments[]", content, filename=name, content_type=post.file.mime_type
            )
            return (await self._call(Identified, "POST", path, form)).id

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
        link, is_upload = self._link, isinstance(body, aiohttp.FormData)
        headers = {"api_access_token": link.secrets.access_token, "Accept": "application/json"}
        if isinstance(body, dict):
            body, headers["Content-Type"] = msgspec.json.encode(body), "application/json"
        try:
            answer = await self._runtime.outbound.request(
                method,
                f"{link.base_url}/api/v1/accounts/{link.chatwoot_account_id}{path}",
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
    words = (found.get("error") or found.get("message")) if isinstance(found, dict) else None
    said = f"Chatwoot answered HTTP {status}" + (f" ({str(words)[:200]})." if words else ".")
    if status in (401, 403):
        advice = "Give the access token of an administrator of this Chatwoot account."
        return Outage(f"{said} {advice}", status)
    if status == 404 and found is not None:
        return Missing(f"{said} Check that the account and the inbox still exist.", status)
    if status in (400, 413, 422):
        return Refused(said, status)
    if status // 100 == 3:
        return Outage("The address redirects. Give Chatwoot's final address.", status)
    if status < 500 and status != 429:
        return Outage(
            f"The answer (HTTP {status}) is not from Chatwoot. Check the address.", status
        )
    asked = min(answer.retry_after_seconds() or 0, _LONGEST_RETRY_AFTER) * clock.SECOND
    return Outage(said, status, STILL_WORKING if status in _GATEWAY_TIMEOUTS else round(asked))
