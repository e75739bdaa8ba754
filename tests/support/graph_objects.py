"""What exists at the fake Meta: numbers, their business accounts, and Instagram accounts."""

import hmac
import secrets
import time
from collections import deque
from dataclasses import dataclass, field

import msgspec

from tests.support import graph_shapes as shapes

SIXTY_DAYS = 60 * 86400


def new_id():
    return str(10**14 + secrets.randbelow(10**14))


class GraphError(Exception):
    def __init__(self, code, message="Refused.", *, status=400, details=None, headers=None, **more):
        super().__init__(message)
        self.status, self.headers = status, headers or {}
        self.body = {"message": f"(#{code}) {message}", "type": "OAuthException", "code": code}
        self.body |= more | ({"error_data": {"details": details}} if details else {})


class HangUp(Exception):
    """The request is carried out, and the connection is closed in place of an answer."""


def checked(value, shape):
    try:
        return msgspec.convert(value, shape)
    except msgspec.ValidationError as error:
        raise GraphError(100, "Invalid parameter", details=str(error)) from None


@dataclass(kw_only=True)
class Asset:
    """`on_METHOD_EDGE` answers a request. Set `token` to another value to expire it."""

    id: str = field(default_factory=new_id)
    token: str = field(default_factory=lambda: "EAA" + secrets.token_hex(16))
    app_secret: str = field(default_factory=lambda: secrets.token_hex(16))
    app_id: str = field(default_factory=new_id)
    # In Unix seconds; 0 is never.
    expires_at: int = 0
    renewable: bool = True
    subscribed: bool = False
    # The bodies of accepted sends, each with the `id` it was given; then those of read and typing.
    sent: list = field(default_factory=list)
    signals: list = field(default_factory=list)
    # Every request for this asset, refused ones too.
    requests: list = field(default_factory=list)
    _failures: dict = field(default_factory=dict)

    def fail_next(self, *failures, edge="messages"):
        """Each a GraphError or HangUp, for one request. The edge of the asset itself is ""."""
        self._failures.setdefault(edge, deque()).extend(failures)

    def answer(self, request, edge):
        self.requests.append(request)
        if request.headers.get("Authorization") != f"Bearer {self.token}":
            raise GraphError(190, "Error validating access token: expired.", status=401)
        proof = hmac.new(self.app_secret.encode(), self.token.encode(), "sha256").hexdigest()
        if request.query.get("appsecret_proof", proof) != proof:
            raise GraphError(100, "Invalid appsecret_proof provided in the API argument")
        handler = getattr(self, f"on_{request.method.lower()}_{edge}".rstrip("_"), None)
        if handler is None:
            raise GraphError(2500, f"Unknown path components: /{edge}")
        failure = waiting.popleft() if (waiting := self._failures.get(edge)) else None
        if isinstance(failure, GraphError):
            raise failure
        answer = handler(request)
        if failure:
            raise failure
        return answer

    def renew(self, token):
        self.token, self.expires_at = token, int(time.time()) + SIXTY_DAYS

    def on_post_subscribed_apps(self, request):
        self.subscribed = True
        return {"success": True}


@dataclass(kw_only=True)
class Business(Asset):
    templates: list = field(default_factory=list)
    numbers: list = field(default_factory=list, repr=False, compare=False)
    override: str | None = None
    # The entries of other apps that are subscribed.
    other_apps: list = field(default_factory=list)

    def on_get_subscribed_apps(self, request):
        own = {"whatsapp_business_api_data": {"id": self.app_id, "name": "Shop"}}
        own |= {"override_callback_uri": self.override} if self.override else {}
        return {"data": self.other_apps + [own] * self.subscribed}

    def on_post_subscribed_apps(self, request):
        self.override = request.json().get("override_callback_uri")
        return super().on_post_subscribed_apps(request)

    def on_get_phone_numbers(self, request):
        return {"data": [number.on_get(request) for number in self.numbers]}

    def on_get_message_templates(self, request):
        query = request.query
        found = [
            template
            for template in self.templates
            if query.get("name", "") in template["name"]
            and query.get("status", template["status"]) == template["status"]
        ]
        if not query.get("after", "0").isdigit():
            raise GraphError(100, "The cursor is not valid.")
        end = (start := int(query.get("after", 0))) + int(query.get("limit", 25))
        paging = {"cursors": {"before": str(start), "after": str(end)}}
        more = {"next": f"{request.origin}/more"} if end < len(found) else {}
        return {"data": found[start:end], "paging": paging | more}

    def on_post_message_templates(self, request):
        new = checked(request.json(), shapes.NewTemplate)
        if any(
            (old["name"], old["language"]) == (new.name, new.language) for old in self.templates
        ):
            taken = "Content in this language already exists."
            raise GraphError(100, "Invalid parameter", error_subcode=2388024, error_user_msg=taken)
        answer = {"id": new_id(), "status": "PENDING", "category": new.category}
        self.templates.append(request.json() | answer | {"rejected_reason": "NONE"})
        return answer

    def on_delete_message_templates(self, request):
        name, one = request.query["name"], request.query.get("hsm_id")
        self.templates = [
            old for old in self.templates if old["name"] != name or one not in (None, old["id"])
        ]
        return {"success": True}


@dataclass(kw_only=True)
class Number(Asset):
    business: Business
    phone_number: str = "15550783881"
    registered: bool = True
    pin: str = "246810"
    in_phone_app: bool = False
    # What the answer to a send says of it, as with a template that is paced.
    message_status: str | None = None
    synced: list = field(default_factory=list)
    # By media id: the filename, the MIME type and the bytes.
    uploads: dict = field(default_factory=dict)
    # The id that WhatsApp knows a dialled number by, where it differs.
    wa_ids: dict = field(default_factory=dict)

    @property
    def config(self):
        """For `POST /v1/accounts`."""
        return {
            "phone_number_id": self.id,
            "business_account_id": self.business.id,
            "access_token": self.token,
            "app_secret": self.app_secret,
        }

    def on_get(self, request):
        return {
            "id": self.id,
            "display_phone_number": f"+{self.phone_number[:-7]} {self.phone_number[-7:]}",
            "is_on_biz_app": self.in_phone_app,
            "platform_type": "CLOUD_API" if self.registered else "NOT_APPLICABLE",
        }

    @property
    def register_calls(self):
        return sum(request.path.endswith("/register") for request in self.requests)

    def on_post_register(self, request):
        if self.register_calls > 10:
            raise GraphError(133016, "Account register deregister rate limit exceeded")
        if checked(request.json(), shapes.Registration).pin != self.pin:
            raise GraphError(133005, "Two step verification PIN Mismatch")
        self.registered = True
        return {"success": True}

    def on_post_smb_app_data(self, request):
        sync_type = checked(request.json(), shapes.Sync).sync_type
        if sync_type in self.synced:
            raise GraphError(2593107, "Synchronization request limit exceeded")
        self.synced.append(sync_type)
        return {"messaging_product": "whatsapp", "request_id": new_id()}

    def on_post_media(self, request):
        form = request.form()
        filename, mime_type, content = form["file"]
        if (form["messaging_product"][2], form["type"][2]) != (b"whatsapp", mime_type.encode()):
            raise GraphError(100, "Invalid parameter")
        self.uploads[media_id := new_id()] = filename, mime_type, content
        return {"id": media_id}

    def on_post_messages(self, request):
        body = request.json()
        if "status" in body:
            checked(body, shapes.Read)
            self.signals.append(body)
            return {"success": True}
        kind = body.get("type")
        envelope = checked({key: body[key] for key in body if key != kind}, shapes.Envelope)
        if kind not in shapes.CONTENTS or bool(envelope.to) == bool(envelope.recipient):
            raise GraphError(100, "Invalid parameter")
        content = checked(body.get(kind), shapes.CONTENTS[kind])
        if isinstance(content, shapes.Sticker) and content.id not in self.uploads:
            raise GraphError(131009, "Parameter value is not valid")
        if kind == "interactive" and envelope.recipient_type == "group":
            raise GraphError(131051, "Unsupported message type")
        self.sent.append(body | {"id": (sent_id := "wamid." + secrets.token_hex(16))})
        contact = {"input": envelope.to or envelope.recipient}
        if envelope.to and envelope.recipient_type == "individual":
            # Without a plus, the business's own country code goes in front.
            dialled = envelope.to[1:] if "+" in envelope.to else self.phone_number[0] + envelope.to
            contact["wa_id"] = self.wa_ids.get(dialled, dialled)
        status = {"message_status": self.message_status} if self.message_status else {}
        return {
            "messaging_product": "whatsapp",
            "contacts": [contact],
            "messages": [{"id": sent_id} | status],
        }


@dataclass(kw_only=True)
class Instagram(Asset):
    """Also stands for the Facebook Page linked to one. `id` is the one in webhooks."""

    token: str = field(default_factory=lambda: "IGAA" + secrets.token_hex(16))
    # With Instagram Login, the account also answers to this id, which Graph calls `id`.
    scoped_id: str = field(default_factory=new_id)
    renewable: bool = False  # As in its first day.
    subscribed_fields: list = field(default_factory=list)

    @property
    def config(self):
        """For `POST /v1/accounts`."""
        secret = self.app_secret
        return {"instagram_account_id": self.id, "access_token": self.token, "app_secret": secret}

    def on_get(self, request):
        if "user_id" not in request.query["fields"]:
            return {"id": self.id, "username": "shop"}
        if not self.token.startswith("IG"):
            raise GraphError(100, "Tried accessing nonexisting field (user_id)")
        return {"id": self.scoped_id, "user_id": self.id, "username": "shop"}

    def on_post_subscribed_apps(self, request):
        self.subscribed_fields = request.json().get("subscribed_fields", "").split(",")
        if "messages" not in self.subscribed_fields:
            raise GraphError(100, "The parameter subscribed_fields is required.")
        return super().on_post_subscribed_apps(request)

    def on_post_messages(self, request):
        send = checked(request.json(), shapes.InstagramSend)
        if send.sender_action and not send.message:
            self.signals.append(request.json())
            return {"recipient_id": send.recipient.id}
        if not send.message or bool(send.message.text) == bool(send.message.attachment):
            raise GraphError(100, "Give either text or an attachment.")
        self.sent.append(request.json() | {"id": (mid := "aWdf" + secrets.token_hex(80))})
        return {"recipient_id": send.recipient.id, "message_id": mid}


@dataclass(kw_only=True)
class Media(Asset):
    content: bytes
    mime_type: str
    # What Graph gives as the file's address, when not its own.
    url: str | None = None
    # How many of the addresses that it gives next will answer 404.
    dead_urls: int = 0

    def on_get(self, request):
        url = self.url or f"{request.origin}/attachments/{self.id}?hash=a%2Fb"
        if self.dead_urls:
            self.dead_urls -= 1
            url = f"{request.origin}/attachments/expired"
        size = len(self.content)
        return {"id": self.id, "url": url, "mime_type": self.mime_type, "file_size": size}
