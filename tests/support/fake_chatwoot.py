"""Chatwoot's application API and an API inbox's webhook, after the source of its version 4.15.1."""

import hmac
import json
import re
import secrets
import threading
import time
from copy import deepcopy
from datetime import UTC, datetime
from email import policy
from email.parser import BytesParser
from urllib.parse import parse_qsl, urlsplit

import httpx

from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

ACCOUNT_ID, TOKEN = 7, "Zq3xT9chatwootToken41"
# Tokens that exist, and why Chatwoot refuses each.
OTHER_TOKENS = {
    "agent": "You are not authorized to do this action",
    "bot": "Access to this endpoint is not authorized for bots",
    "stranger": "You are not authorized to access this account",
    "suspended": "Account is suspended",
}
FILES = "/rails/active_storage/blobs/redirect/"
_NOT_FOUND = 404, {"error": "Resource could not be found"}
_TABLES = ("inboxes", "contacts", "conversations", "messages", "bots", "contact_inboxes")


class _Refusal(Exception):
    """Holds the status and the body."""


class FakeChatwoot(Receiver):
    """`before(request)` may answer in Chatwoot's place, and `after(request, answer)` once it acted.

    Its webhooks wait until `flush()`, so that a test decides on their order.
    """

    def __init__(self, version="4.15.1"):
        super().__init__(self._answer)
        self.before, self.after = lambda request: None, lambda _, answer: answer
        self.version, self.token, self.frontend_url = version, TOKEN, self.url
        self.most_a_minute, self.most_inboxes = 200, 100_000
        self.deleted_text, self.can_call_back = "This message was deleted", True
        # As behind nginx or Caddy, which drop headers that have any.
        self.drops_underscores = False
        # Seconds by which its clock is ahead, and the bytes behind each `data_url`.
        self.ahead, self.files = 0, {}
        self.webhooks, self._lock = [], threading.RLock()
        self._http = httpx.Client(timeout=5, trust_env=False, verify=False)
        # Each table counts its own ids. `contact_inboxes` has a contact's id by (inbox, source id).
        vars(self).update({name: {} for name in _TABLES}, last_ids={})

    def link(self, account, **fields):
        body = {"base_url": self.url, "chatwoot_account_id": ACCOUNT_ID, "access_token": self.token}
        return account.api.ok("PUT", f"{account.path}/chatwoot", body | fields)

    def backup(self):
        with self._lock:
            return deepcopy({name: getattr(self, name) for name in (*_TABLES, "last_ids")})

    def restore(self, backup):
        """An hour later. The ids since the backup will be given out again."""
        with self._lock:
            vars(self).update(deepcopy(backup), webhooks=[], ahead=self.ahead + 3600)

    def wait_messages(self, count):
        wait_for(lambda: len(self.messages) >= count, f"{count} messages in Chatwoot")
        return list(self.messages.values())

    def texts(self):
        return [message["content"] for message in list(self.messages.values())]

    def write(self, content, conversation=None, files=(), flush=True, **fields):
        """An agent writes, by default in the newest conversation. A file is (type, name, bytes)."""
        attachments = []
        for file_type, name, data in files:
            self.files[f"/disk/{name}"] = data
            attachments.append(
                {"file_type": file_type, "data_url": self.frontend_url + FILES + name}
            )
        fields = {"content": content, "attachments": attachments} | fields
        with self._lock:
            message = self._create_message(fields, conversation or max(self.conversations))
        if flush:
            self.flush()
        return message

    def retry(self, message):
        """It makes two changes. A background job builds their webhooks, mostly after both."""
        with self._lock:
            self._change(message, status="sent", content_attributes={})
            self._announce("message_updated", message)
        self.flush()

    def delete(self, message):
        with self._lock:
            self._delete_message({}, message["conversation_id"], message["id"])

    def flush(self):
        """Each webhook is tried once. Any error marks its message as failed, a customer's too."""
        while self.webhooks:
            payload = self.webhooks.pop(0)
            if not (self.can_call_back and self.deliver(payload).is_success):
                failed = {"status": "failed", "external_error": "The webhook failed"}
                with self._lock:
                    self.update_message(failed, payload["conversation"]["id"], payload["id"])

    def deliver(self, payload, url=None, secret=None):
        place = payload.get("conversation", {}) if isinstance(payload, dict) else {}
        inbox = self.inboxes[place.get("inbox_id") or max(self.inboxes)]
        body, now = json.dumps(payload).encode(), str(int(time.time()))
        headers = {"Content-Type": "application/json"}
        if secret := inbox.get("secret") if secret is None else secret:
            digest = hmac.new(secret.encode(), f"{now}.".encode() + body, "sha256").hexdigest()
            headers |= {"X-Chatwoot-Timestamp": now, "X-Chatwoot-Signature": f"sha256={digest}"}
        return self._http.post(url or inbox["webhook_url"], content=body, headers=headers)

    def _is_before(self, *version):
        return tuple(map(int, self.version.split("."))) < version

    def _answer(self, request):
        url = urlsplit(request.path)
        if answer := self.before(request):
            return answer
        if url.path == "/api":
            return 200, {"version": self.version}
        if url.path.startswith(FILES):
            return 302, b"", {"Location": url.path.replace(FILES, "/disk/")}
        if url.path.startswith("/disk/"):
            return (200, self.files[url.path]) if url.path in self.files else 404
        underscored = not self.drops_underscores and request.headers.get("api_access_token")
        if not (token := request.headers.get("api-access-token") or underscored):
            return 401, {"errors": ["You need to sign in or sign up before continuing."]}
        if token != self.token:
            return 401, {"error": OTHER_TOKENS.get(token, "Invalid Access Token")}
        call = f"{request.method} {url.path.removeprefix(f'/api/v1/accounts/{ACCOUNT_ID}')}"
        for pattern, action in self._ROUTES.items():
            if found := re.fullmatch(pattern.replace("ID", r"(\d+)"), call):
                params = dict(parse_qsl(url.query)) | params_of(request)
                try:
                    with self._lock:
                        answer = 200, deepcopy(action(self, params, *map(int, found.groups())))
                except KeyError:
                    answer = _NOT_FOUND
                except _Refusal as refusal:
                    answer = refusal.args
                return self.after(request, answer)
        return _NOT_FOUND

    def _add(self, table, **fields):
        self.last_ids[table] = self.last_ids.get(table, 0) + 1
        row = {"id": self.last_ids[table], "created_at": int(time.time() + self.ahead), **fields}
        getattr(self, table)[row["id"]] = row
        return row

    def add_inbox(self, params):
        if len(self.inboxes) >= self.most_inboxes:
            raise _Refusal(402, {"error": "Account limit exceeded. Upgrade to a higher plan"})
        channel = params["channel"]
        kind = {"api": "Channel::Api", "email": "Channel::Email"}[channel["type"]]
        inbox = self._add("inboxes", name=params["name"], channel_type=kind)
        inbox["lock_to_single_conversation"] = params.get("lock_to_single_conversation", False)
        inbox.update(webhook_url=channel.get("webhook_url"), additional_attributes={})
        inbox.update({} if self._is_before(4, 13) else {"secret": secrets.token_hex(12)})
        return inbox

    def _update_inbox(self, params, inbox_id):
        self.inboxes[inbox_id].update(params["channel"])
        return self.inboxes[inbox_id]

    def add_contact(self, **fields):
        self._check_contact(fields)
        usual = {"phone_number": None, "identifier": None, "blocked": False}
        return self._add("contacts", **usual | fields)

    def _check_contact(self, fields, own_id=None):
        if not re.fullmatch(r"(\+[1-9]\d{1,14})?", fields.get("phone_number", "")):
            raise _Refusal(422, {"message": "Phone number should be in e164 format"})
        others = [each for each in self.contacts.values() if each["id"] != own_id]
        for name in {"phone_number", "identifier"} & fields.keys():
            if any(other[name] == fields[name] for other in others):
                raise _Refusal(422, {"message": f"{name} has already been taken"})

    def _create_contact(self, params):
        inbox, source_id = self.inboxes[params.pop("inbox_id")], params.pop("source_id")
        contact = self.add_contact(**params)
        self._join(inbox["id"], source_id, contact["id"])
        return {"payload": {"contact": contact, "contact_inbox": {"source_id": source_id}}}

    def _join(self, inbox_id, source_id, contact_id):
        if self.contact_inboxes.setdefault((inbox_id, source_id), contact_id) != contact_id:
            raise _Refusal(422, {"error": "source_id should be unique"})

    def _update_contact(self, params, contact_id):
        self._check_contact(params, contact_id)
        self.contacts[contact_id].update(params)
        return {"payload": self.contacts[contact_id]}

    def _filter_contacts(self, params):
        (rule,) = params["payload"]
        name, value = rule["attribute_key"], rule["values"][0].lower()
        if name == "phone_number":
            value = "+" + (value if self._is_before(4, 7) else value.replace("+", ""))
        return {"payload": [c for c in self.contacts.values() if (c[name] or "").lower() == value]}

    def _filter_contact_inboxes(self, params):
        if not (found := self.contact_inboxes.get((params["inbox_id"], params["source_id"]))):
            raise _Refusal(404, b"")
        return self.contacts[found]

    def merge(self, params):
        base = self.contacts[params["base_contact_id"]]
        merged = self.contacts.pop(params["mergee_contact_id"])
        base.update({name: value for name, value in merged.items() if not base.get(name)})
        for key, contact_id in self.contact_inboxes.items():
            self.contact_inboxes[key] = base["id"] if contact_id == merged["id"] else contact_id
        for conversation in self._owned_by(merged["id"]):
            conversation["contact_id"] = base["id"]
        return base

    def delete_contact(self, contact_id):
        for conversation in self._owned_by(contact_id):
            del self.conversations[conversation["id"]]
        del self.contacts[contact_id]
        self.contact_inboxes = {k: v for k, v in self.contact_inboxes.items() if v != contact_id}

    def _owned_by(self, contact_id):
        return [each for each in self.conversations.values() if each["contact_id"] == contact_id]

    def _conversations_of(self, params, contact_id):
        shown = [self._show_conversation({}, each["id"]) for each in self._owned_by(contact_id)]
        shown.sort(key=lambda each: [-message["id"] for message in each["messages"]])
        return {"payload": shown[:20]}

    def add_conversation(self, params):
        inbox, contact = self.inboxes[params["inbox_id"]], self.contacts[params["contact_id"]]
        self._join(inbox["id"], params["source_id"], contact["id"])
        same = [each for each in self.conversations.values() if params.items() <= each.items()]
        if not (same and inbox["lock_to_single_conversation"]):
            status = "resolved" if contact["blocked"] else "open"
            same = [self._add("conversations", status=status, **params)]
        return self._show_conversation({}, same[-1]["id"])

    def _show_conversation(self, params, conversation_id):
        stored = self.conversations[conversation_id]
        beside = {"conversation": {"contact_inbox": {"source_id": stored["source_id"]}}}
        return {name: stored[name] for name in ("id", "inbox_id", "status", "created_at")} | {
            "meta": {"sender": dict(self.contacts[stored["contact_id"]])},
            "messages": [each | beside for each in self._messages_in(conversation_id)[-1:]],
        }

    def _messages_in(self, conversation_id):
        wanted = self.conversations[conversation_id]["id"]
        return [each for each in self.messages.values() if each["conversation_id"] == wanted]

    def _messages_of(self, params, conversation_id):
        its = self._messages_in(conversation_id)
        if "after" in params:
            return {"payload": [m for m in its if m["id"] > int(params["after"])][:100]}
        return {"payload": [m for m in its if m["id"] < int(params.get("before", 2**31))][-20:]}

    def _create_message(self, params, conversation_id):
        since = time.time() + self.ahead - 60
        recent = [m for m in self._messages_in(conversation_id) if m["created_at"] >= since]
        if len(recent) >= self.most_a_minute:
            raise _Refusal(422, {"error": "Validation failed: Too many messages"})
        if len(params["content"] or "") > 150_000:
            raise _Refusal(422, {"error": "Validation failed: Content is too long"})
        usual = {"message_type": "outgoing", "private": False, "source_id": None, "status": "sent"}
        usual |= {"content_attributes": {}, "attachments": [], "sender": {"id": 1, "type": "user"}}
        message = self._add("messages", conversation_id=conversation_id, **usual | params)
        conversation = self.conversations[conversation_id]
        contact = self.contacts[conversation["contact_id"]]
        if message["message_type"] == "incoming":
            message["sender"] = {"id": contact["id"], "type": "contact"}
            conversation["status"] = conversation["status"] if contact["blocked"] else "open"
        elif message["content"]:
            message["content"] = _liquid(message["content"], contact)
        if params.get("sender_type") == "AgentBot" and int(params["sender_id"]) in self.bots:
            message["sender"] = {"id": int(params["sender_id"]), "type": "agent_bot"}
        self._announce("message_created", message)
        return message

    def _message(self, conversation_id, message_id):
        return {each["id"]: each for each in self._messages_in(conversation_id)}[message_id]

    def update_message(self, params, conversation_id, message_id):
        message, status = self._message(conversation_id, message_id), params["status"]
        if (message["status"], status) == ("read", "delivered"):
            return message
        attributes = dict(message["content_attributes"])
        if status == "failed" or "external_error" in attributes:
            attributes["external_error"] = params.get("external_error")
        return self._change(message, content_attributes=attributes, status=status)

    def _delete_message(self, params, conversation_id, message_id):
        gone = {"content": self.deleted_text, "content_attributes": {"deleted": True}}
        return self._change(self._message(conversation_id, message_id), attachments=[], **gone)

    def _change(self, message, **changes):
        if message | changes != message:
            message.update(changes)
            self._announce("message_updated", message)
        return message

    def _announce(self, event, message):
        place = self._show_conversation({}, message["conversation_id"])
        place["contact_inbox"] = {"source_id": self.conversations[place["id"]]["source_id"]}
        shown = {k: v for k, v in message.items() if k not in ("status", "conversation_id")}
        at = datetime.fromtimestamp(message["created_at"], UTC)
        shown["created_at"] = f"{at:%Y-%m-%dT%H:%M:%S}.734Z"
        shown["content"] = shown["content"] and shown["content"].replace("\\\n", "\n").rstrip("\n")
        self.webhooks.append(shown | {"event": event, "conversation": place})

    _ROUTES = {
        "GET /inboxes": lambda self, _: {"payload": list(self.inboxes.values())},
        "POST /inboxes": add_inbox,
        "GET /inboxes/ID": lambda self, _, inbox_id: self.inboxes[inbox_id],
        "PATCH /inboxes/ID": _update_inbox,
        "GET /agent_bots": lambda self, _: list(self.bots.values()),
        "POST /agent_bots": lambda self, params: self._add("bots", **params),
        "POST /contacts": _create_contact,
        "PUT /contacts/ID": _update_contact,
        "POST /contacts/filter": _filter_contacts,
        "POST /contact_inboxes/filter": _filter_contact_inboxes,
        "POST /actions/contact_merge": merge,
        "GET /contacts/ID/conversations": _conversations_of,
        "POST /conversations": add_conversation,
        "GET /conversations/ID": _show_conversation,
        "GET /conversations/ID/messages": _messages_of,
        "POST /conversations/ID/messages": _create_message,
        "PATCH /conversations/ID/messages/ID": update_message,
        "DELETE /conversations/ID/messages/ID": _delete_message,
    }


def _liquid(content, contact):
    """Fills in a contact's variables, except between backticks."""
    variable = r"(?s)`.*?`|{{\s*(?:contact\.)?(.*?)\s*}}"
    return re.sub(variable, lambda it: it[0] if it[1] is None else contact.get(it[1], ""), content)


def params_of(request):
    """A JSON or multipart body, as Rails reads it. A file's bytes are kept under `data`."""
    content_type = request.headers.get("content-type", "")
    if not content_type.startswith("multipart/"):
        return json.loads(request.body or "{}")
    head, params = f"Content-Type: {content_type}\r\n\r\n".encode(), {}
    for part in BytesParser(policy=policy.HTTP).parsebytes(head + request.body).iter_parts():
        name, data = (
            part.get_param("name", header="content-disposition"),
            part.get_payload(decode=True),
        )
        if name == "attachments[]":
            file = {
                "name": part.get_filename(),
                "type": part.get_content_type(),
                "data": data.hex(),
            }
            params.setdefault("attachments", []).append(file)
        elif nested := re.fullmatch(r"(\w+)\[(\w+)]", name):
            params.setdefault(nested[1], {})[nested[2]] = data.decode()
        else:
            params[name] = data.decode()
    return params
