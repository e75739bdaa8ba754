"""Builds and signs the webhooks that Meta would send about a fake number or Instagram account."""

import hmac
import json
import secrets
import time

CUSTOMER = "15550100001"
SCOPED_ID = "US.13491208655302741918"
FOLLOWER = "5614879045272581"


def signed(payload, app_secret):
    """The body and headers of a request. `payload` is bytes, or what JSON can hold."""
    body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    signature = "sha256=" + hmac.new(app_secret.encode(), body, "sha256").hexdigest()
    return body, {"Content-Type": "application/json", "X-Hub-Signature-256": signature}


def present(fields):
    return {name: value for name, value in fields.items() if value is not None}


def message(kind="text", content=None, sender=CUSTOMER, **fields):
    """An item of `messages`. None leaves a field out."""
    content = {"body": "Hello"} if content is None else content
    item = {"from": sender, "id": "wamid." + secrets.token_hex(12), "type": kind, kind: content}
    return present(item | {"timestamp": str(int(time.time()))} | fields)


def status(wa_message_id, name, **fields):
    """An item of `statuses`."""
    item = {"id": wa_message_id, "status": name, "recipient_id": CUSTOMER}
    return present(item | {"timestamp": str(int(time.time()))} | fields)


def change(number, field="messages", **value):
    metadata = {"display_phone_number": number.phone_number, "phone_number_id": number.id}
    return {
        "field": field,
        "value": {"messaging_product": "whatsapp", "metadata": metadata} | value,
    }


def notification(number, *changes, **entry):
    entry = {"id": number.business.id, "changes": list(changes)} | entry
    return {"object": "whatsapp_business_account", "entry": [entry]}


def about_number(number, field="messages", **value):
    return notification(number, change(number, field, **value))


def about_business(number, field, time=None, **value):
    return notification(number, {"field": field, "value": value}, **present({"time": time}))


def direct(instagram, *, echo=False, **content):
    """An item of `messaging`: from FOLLOWER, or with `echo` to them."""
    sender, recipient = (instagram.id, FOLLOWER) if echo else (FOLLOWER, instagram.id)
    parties = {"sender": {"id": sender}, "recipient": {"id": recipient}}
    return parties | {"timestamp": time.time_ns() // 10**6} | content


def about_instagram(instagram, *messaging):
    return {"object": "instagram", "entry": [{"id": instagram.id, "messaging": list(messaging)}]}
