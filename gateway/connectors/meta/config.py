"""What a user gives to connect a Cloud API number or an Instagram account."""

import re
from typing import Annotated, Any

from msgspec import Meta, field
from msgspec.structs import replace

from gateway.base.errors import Invalid, Unavailable
from gateway.base.outbound.client import Outbound
from gateway.base.settings import Settings
from gateway.connectors.base import ProviderConfig
from gateway.connectors.meta.graph import Graph, bad_answer
from gateway.connectors.meta.graph_errors import TokenRejected
from gateway.connectors.meta.json_fields import Fields, fields, identifier, items, text
from gateway.connectors.meta.notifications import Addressee
from gateway.connectors.meta.tokens import Token, digest, expiry_in
from gateway.model.failures import ConnectorError

_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")
_SECRET = re.compile(r"[!-~]{1,2048}")
_UNKNOWN_APP = (101, 190)


class MetaConfig(ProviderConfig, kw_only=True):
    access_token: str = ""
    app_secret: Annotated[str, Meta(description="Signs the webhooks that Meta sends.")]

    def addressees(self) -> list[Addressee]:
        """The names under which Meta's webhooks address the account."""
        raise NotImplementedError

    def new_token(self) -> Token:
        """What is known of the token before Meta is asked."""
        return Token(given=digest(self.access_token))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.public()})"


class CloudConfig(MetaConfig, kw_only=True):
    phone_number_id: Annotated[
        str, Meta(description="Looked up, if a signup gave only the business account's id.")
    ] = ""
    business_account_id: str
    code: Annotated[
        str | None, Meta(description="From Embedded Signup, with app_id, instead of a token.")
    ] = None
    app_id: str | None = None
    pin: Annotated[
        str | None, Meta(description="Six digits, with which a new number is registered.")
    ] = None
    coexistence: Annotated[
        bool, Meta(description="The number stays in the WhatsApp Business app: sync its chats.")
    ] = False
    # Set by the gateway: by the digest of the token that a signup gave, when it expires.
    signup_expiry: dict[str, int] = field(default_factory=dict)

    def public(self) -> dict[str, Any]:
        return {
            "phone_number_id": self.phone_number_id,
            "business_account_id": self.business_account_id,
        }

    def addressees(self) -> list[Addressee]:
        return [("number", self.phone_number_id), ("business", self.business_account_id)]

    def new_token(self) -> Token:
        given = digest(self.access_token)
        expires_at = self.signup_expiry.get(given)
        return Token(
            given=given, app_id=self.app_id, expires_at=expires_at, is_dated=bool(expires_at)
        )

    async def prepare(self, settings: Settings, outbound: Outbound) -> "CloudConfig":
        if self.pin and not re.fullmatch("[0-9]{6}", self.pin.strip()):
            raise Invalid.field("config.pin", "Give the number's two-step PIN: six digits.")
        look_up = not self.phone_number_id.strip() and (self.code or self.coexistence)
        cleaned = replace(
            self,
            phone_number_id="" if look_up else _id("phone_number_id", self.phone_number_id),
            app_id=_id("app_id", self.app_id or "") if self.app_id or self.code else None,
            business_account_id=_id("business_account_id", self.business_account_id),
            app_secret=_secret("app_secret", self.app_secret),
            pin=self.pin.strip() if self.pin else None,
            code=None,
        )
        # After all that can be checked here, because a code works once.
        if self.code:
            await cleaned._exchange(self.code, Graph(outbound, settings.graph_url, None))
        else:
            cleaned.access_token = _secret("access_token", self.access_token)
        if look_up:
            graph = Graph(outbound, settings.graph_url, cleaned.access_token)
            cleaned.phone_number_id = await cleaned._only_number(graph)
        return cleaned

    async def _exchange(self, code: str, graph: Graph) -> None:
        try:
            answer = await graph.get(
                "oauth",
                "access_token",
                client_id=self.app_id or "",
                client_secret=self.app_secret,
                code=_secret("code", code),
            )
            if not (token := text(answer.get("access_token"))):
                raise bad_answer()
        except ConnectorError as error:
            raise _signup_error(error) from None
        expires_at = expiry_in(answer)
        self.access_token = token
        self.signup_expiry = {digest(token): expires_at} if expires_at else {}

    async def _only_number(self, graph: Graph) -> str:
        wanted = "id,display_phone_number,is_on_biz_app"
        try:
            answer = await graph.get(self.business_account_id, "phone_numbers", fields=wanted)
        except ConnectorError as error:
            raise _refusal("business_account_id", error, "Check the id and the token.") from None
        numbers = [each for each in map(fields, items(answer.get("data"))) if each.get("id")]
        if self.coexistence:
            numbers = [each for each in numbers if each.get("is_on_biz_app")] or numbers
        if len(numbers) == 1:
            return _id("phone_number_id", identifier(numbers[0]["id"]) or "")
        found = ", ".join(map(_described, numbers)) or "none"
        advice = f"Give the number's id, with a new code if you used one. Meta lists: {found}."
        raise Invalid.field("config.phone_number_id", advice)


def _described(number: Fields) -> str:
    return f"{identifier(number['id'])} ({text(number.get('display_phone_number'))})"


def _signup_error(error: ConnectorError) -> Invalid | Unavailable:
    # A wrong secret has code 1, like a failure of Meta's own: only the words differ.
    if "client secret" in str(error).lower():
        advice = "Meta refused it. Give the secret of the app that config.app_id names."
        return Invalid.field("config.app_secret", advice)
    if error.failure.code in _UNKNOWN_APP:
        advice = f"Meta refused it: {error.failure.title} Give the id from App settings, Basic."
        return Invalid.field("config.app_id", advice)
    return _refusal("code", error, "A code works once, for 30 seconds: run Embedded Signup again.")


def _refusal(name: str, error: ConnectorError, advice: str) -> Invalid | Unavailable:
    if error.outcome == "refused" or isinstance(error, TokenRejected):
        return Invalid.field(f"config.{name}", f"Meta refused it: {error} {advice}")
    return Unavailable("META_UNAVAILABLE", str(error))


class InstagramConfig(MetaConfig, kw_only=True):
    instagram_account_id: str
    page_id: Annotated[
        str | None, Meta(description="The linked Facebook Page, for a token from Facebook Login.")
    ] = None

    def public(self) -> dict[str, Any]:
        return {"instagram_account_id": self.instagram_account_id, "page_id": self.page_id}

    def addressees(self) -> list[Addressee]:
        return [("instagram", self.instagram_account_id)]

    async def prepare(self, settings: Settings, outbound: Outbound) -> "InstagramConfig":
        return replace(
            self,
            instagram_account_id=_id("instagram_account_id", self.instagram_account_id),
            page_id=_id("page_id", self.page_id) if self.page_id else None,
            access_token=_secret("access_token", self.access_token),
            app_secret=_secret("app_secret", self.app_secret),
        )


def _id(name: str, typed: str) -> str:
    if not _ID.fullmatch(typed.strip()):
        advice = "Give the id that Meta's console shows, such as 106540352242922."
        if name == "phone_number_id":
            advice += " It is not the phone number itself."
        raise Invalid.field(f"config.{name}", advice)
    return typed.strip()


def _secret(name: str, typed: str) -> str:
    value = typed.strip().removeprefix("Bearer ")
    if not _SECRET.fullmatch(value):
        advice = "Paste the whole value from Meta's console, without spaces or line breaks in it."
        raise Invalid.field(f"config.{name}", advice)
    return value
