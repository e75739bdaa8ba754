"""Chatwoot's application API and an API inbox's webhook, after its swagger file and controllers."""

import hmac
import json
import re
import threading
import time
from email import policy
from email.parser import BytesParser
from itertools import count
from urllib.parse import parse_qsl, urlsplit

import httpx

from tests.support.receiver import Receiver
from tests.support.waiting import wait_for

ACCOUNT_ID, TOKEN = 7, "Zq3xT9chatwootToken41"
_NOT_FOUND = 404, {"error": "Resource could not be found"}


class _Invalid(Exception):
    pass


class FakeChatwoot(Receiver):
    """`before(request)` may answer in Chatwoot's place, and `after(request, answer)` once it acted.

    Its webhooks wait until `flush()`, so that a test decides on their order.
    """

    def __init__(self, signs=True):
        super().__init__(self._answer)
        self.signs, self.before, self.after = signs, lambda request: None, lambda _, answer: answer
        self.inboxes, self.contacts, self.conversations, self.messages = {}, {}, {}, {}
        # A contact's id by (inbox id, source id), and the bytes behind each `data_url`.
        self.contact_inboxes, self.files = {}, {}
        self.webhooks, self._ids, self._lock = [], count(101), threading.RLock()
        self._http = httpx.Client(timeout=5, trust_env=False, verify=False)

    def link(self, account, **fields):
        body = {"base_url": self.url, "chatwoot_account_id": ACCOUNT_ID, "access_token": TOKEN}
        return account.api.ok("PUT", f"{account.path}/chatwoot", body | fields)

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
            attachments.append({"file_type": file_type, "data_url": f"{self.url}/redirect/{name}"})
        fields = {"content": content, "attachments": attachments} | fields
        with self._lock:
            message = self._create_message(fields, conversation or max(self.conversations))
        if flush:
            self.flush()
        return message

    def retry(self, message):
        with self._lock:
            self.update_message({"status": "sent"}, message["conversation_id"], message["id"])
            self._change(message, content_attributes={})
        self.flush()

    def delete(self, message):
        with self._lock:
            self._delete_message({}, message["conversation_id"], message["id"])

    def flush(self):
        """Chatwoot tries each webhook once, and marks its message as failed on any error."""
        while self.webhooks:
            payload = self.webhooks.pop(0)
            if not self.deliver(payload).is_success:
                failed = {"status": "failed", "content_attributes": {"external_error": "Refused"}}
                self.messages[payload["id"]].update(failed)

    def deliver(self, payload, url=None, secret=None):
        inbox = self.inboxes[max(self.inboxes)]
        body, now = json.dumps(payload).encode(), str(int(time.time()))
        headers = {"Content-Type": "application/json"}
        if secret := inbox.get("secret") if secret is None else secret:
            digest = hmac.new(secret.encode(), f"{now}.".encode() + body, "sha256").hexdigest()
            headers |= {"X-Chatwoot-Timestamp": now, "X-Chatwoot-Signature": f"sha256={digest}"}
        return self._http.post(url or inbox["webhook_url"], content=body, headers=headers)

    def _answer(self, request):
        url = urlsplit(request.path)
        if answer := self.before(request):
            return answer
        if url.path.startswith("/redirect/"):
            return 302, b"", {"Location": url.path.replace("/redirect/", "/disk/")}
        if url.path.startswith("/disk/"):
            return (200, self.files[url.path]) if url.path in self.files else 404
        if request.headers.get("api_access_token") != TOKEN:
            return 401, {"error": "Invalid Access Token"}
        call = f"{request.method} {url.path.removeprefix(f'/api/v1/accounts/{ACCOUNT_ID}')}"
        for pattern, action in self._ROUTES.items():
            if found := re.fullmatch(pattern.replace("ID", r"(\d+)"), call):
                params = dict(parse_qsl(url.query)) | params_of(request)
                try:
                    with self._lock:
                        answer = (
                            200,
                            json.loads(json.dumps(action(self, params, *map(int, found.groups())))),
                        )
                except KeyError:
                    answer = _NOT_FOUND
                except _Invalid as error:
                    answer = 422, {"message": str(error)}
                return self.after(request, answer)
        return _NOT_FOUND

    def _add(self, table, **fields):
        row = {"id": next(self._ids), **fields}
        table[row["id"]] = row
        return row

    def add_inbox(self, params):
        channel = params["channel"]
        kind = {"api": "Channel::Api", "email": "Channel::Email"}[channel["type"]]
        inbox = self._add(self.inboxes, name=params["name"], channel_type=kind)
        inbox["webhook_url"] = channel.get("webhook_url")
        inbox.update({"secret": f"secret{inbox['id']}"} if self.signs else {})
        return inbox

    def _update_inbox(self, params, inbox_id):
        self.inboxes[inbox_id].update(params["channel"])
        return self.inboxes[inbox_id]

    def add_contact(self, **fields):
        self._check_contact(fields)
        return self._add(self.contacts, **{"phone_number": None, "identifier": None} | fields)

    def _check_contact(self, fields, own_id=None):
        if not re.fullmatch(r"(\+[1-9]\d{1,14})?", fields.get("phone_number", "")):
            raise _Invalid("Phone number should be in e164 format")
        others = [each for each in self.contacts.values() if each["id"] != own_id]
        for name in {"phone_number", "identifier"} & fields.keys():
            if any(other[name] == fields[name] for other in others):
                raise _Invalid(f"{name} has already been taken")

    def _create_contact(self, params):
        inbox, source_id = self.inboxes[params.pop("inbox_id")], params.pop("source_id")
        contact = self.add_contact(**params)
        self._join(inbox["id"], source_id, contact["id"])
        return {"payload": {"contact": contact, "contact_inbox": {"source_id": source_id}}}

    def _join(self, inbox_id, source_id, contact_id):
        if self.contact_inboxes.setdefault((inbox_id, source_id), contact_id) != contact_id:
            raise _Invalid("source_id should be unique")

    def _update_contact(self, params, contact_id):
        self._check_contact(params, contact_id)
        self.contacts[contact_id].update(params)
        return {"payload": self.contacts[contact_id]}

    def _filter_contacts(self, params):
        (rule,) = params["payload"]
        name, value = rule["attribute_key"], rule["values"][0].lower()
        return {"payload": [c for c in self.contacts.values() if (c[name] or "").lower() == value]}

    def merge(self, params):
        base = self.contacts[params["base_contact_id"]]
        merged = self.contacts.pop(params["mergee_contact_id"])
        base.update({name: value for name, value in merged.items() if not base.get(name)})
        for key, contact_id in self.contact_inboxes.items():
            self.contact_inboxes[key] = base["id"] if contact_id == merged["id"] else contact_id
        for conversation in self._conversations_of({}, merged["id"])["payload"]:
            conversation["contact_id"] = base["id"]
        return base

    def delete_contact(self, contact_id):
        for conversation in self._conversations_of({}, contact_id)["payload"]:
            del self.conversations[conversation["id"]]
        del self.contacts[contact_id]
        self.contact_inboxes = {k: v for k, v in self.contact_inboxes.items() if v != contact_id}

    def _conversations_of(self, params, contact_id):
        return {
            "payload": [c for c in self.conversations.values() if c["contact_id"] == contact_id]
        }

    def add_conversation(self, params):
        inbox, contact = self.inboxes[params["inbox_id"]], self.contacts[params["contact_id"]]
        self._join(inbox["id"], params["source_id"], contact["id"])
        return self._add(self.conversations, **params)

    def _messages_of(self, params, conversation_id):
        conversation, before = self.conversations[conversation_id], int(params.get("before", 2**31))
        its = [m for m in self.messages.values() if m["conversation_id"] == conversation["id"]]
        return {"meta": {}, "payload": [m for m in its if m["id"] < before][-20:]}

    def _create_message(self, params, conversation_id):
        usual = {"message_type": "outgoing", "private": False, "source_id": None, "status": "sent"}
        usual |= {"content_attributes": {}, "attachments": [], "sender": {"id": 1, "type": "user"}}
        conversation = self.conversations[conversation_id]
        message = self._add(self.messages, conversation_id=conversation["id"], **usual | params)
        self._announce("message_created", message)
        return message

    def update_message(self, params, conversation_id, message_id):
        message = self.messages[message_id]
        error = {"external_error": params.get("external_error")}
        attributes = message["content_attributes"] | error
        return self._change(message, status=params["status"], content_attributes=attributes)

    def _delete_message(self, params, conversation_id, message_id):
        gone = {"content": "This message was deleted", "attachments": []}
        return self._change(self.messages[message_id], content_attributes={"deleted": True}, **gone)

    def _change(self, message, **changes):
        message.update(changes)
        self._announce("message_updated", message)
        return message

    def _announce(self, event, message):
        conversation = self.conversations[message["conversation_id"]]
        place = {"id": conversation["id"], "inbox_id": conversation["inbox_id"]}
        place["contact_inbox"] = {"source_id": conversation["source_id"]}
        place["meta"] = {"sender": self.contacts[conversation["contact_id"]] | {"type": "contact"}}
        shown = {k: v for k, v in message.items() if k not in ("status", "conversation_id")}
        self.webhooks.append(shown | {"event": event, "conversation": place})

    def _list_inboxes(self, params):
        return {"payload": list(self.inboxes.values())}

    def _show_contact(self, params, contact_id):
        return {"payload": self.contacts[contact_id]}

    def _filter_contact_inboxes(self, params):
        return self.contacts[self.contact_inboxes[params["inbox_id"], params["source_id"]]]

    _ROUTES = {
        "GET /inboxes": _list_inboxes,
        "POST /inboxes": add_inbox,
        "PATCH /inboxes/ID": _update_inbox,
        "POST /contacts": _create_contact,
        "GET /contacts/ID": _show_contact,
        "PUT /contacts/ID": _update_contact,
        "POST /contacts/filter": _filter_contacts,
        "POST /contact_inboxes/filter": _filter_contact_inboxes,
        "POST /actions/contact_merge": merge,
        "GET /contacts/ID/conversations": _conversations_of,
        "POST /conversations": add_conversation,
        "GET /conversations/ID/messages": _messages_of,
        "POST /conversations/ID/messages": _create_message,
        "PATCH /conversations/ID/messages/ID": update_message,
        "DELETE /conversations/ID/messages/ID": _delete_message,
    }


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
