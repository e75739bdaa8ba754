"""What a user gives to connect a Cloud API number or an Instagram account."""

import re
from typing import Annotated, Any

from msgspec import Meta
from msgspec.structs import replace

from gateway.base.errors import Invalid, Unavailable
from gateway.base.outbound.client import Outbound
from gateway.base.settings import Settings
from gateway.connectors.base import ProviderConfig
from gateway.connectors.meta.graph import Graph, bad_answer
from gateway.connectors.meta.json_fields import text
from gateway.connectors.meta.notifications import Addressee
from gateway.model.failures import ConnectorError

_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")
_SECRET = re.compile(r"[!-~]{1,2048}")


class MetaConfig(ProviderConfig, kw_only=True):
    access_token: str = ""
    app_secret: Annotated[str, Meta(description="Signs the webhooks that Meta sends.")]

    def addressees(self) -> list[Addressee]:
        """The names under which Meta's webhooks address the account."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.public()})"


class CloudConfig(MetaConfig, kw_only=True):
    phone_number_id: str
    business_account_id: str
    code: Annotated[
        str | None, Meta(description="From Embedded Signup, with app_id, in place of a token.")
    ] = None
    app_id: str | None = None
    pin: Annotated[
        str | None, Meta(description="Six digits, with which a new number is registered.")
    ] = None
    coexistence: Annotated[
        bool, Meta(description="The number stays in the WhatsApp Business app: sync its chats.")
    ] = False

    def public(self) -> dict[str, Any]:
        return {
            "phone_number_id": self.phone_number_id,
            "business_account_id": self.business_account_id,
        }

    def addressees(self) -> list[Addressee]:
        return [("number", self.phone_number_id), ("business", self.business_account_id)]

    async def prepare(self, settings: Settings, outbound: Outbound) -> "CloudConfig":
        if self.pin and not re.fullmatch("[0-9]{6}", self.pin.strip()):
            raise Invalid.field("config.pin", "Give the number's two-step PIN: six digits.")
        cleaned = replace(
            self,
            phone_number_id=_id("phone_number_id", self.phone_number_id),
            business_account_id=_id("business_account_id", self.business_account_id),
            app_secret=_secret("app_secret", self.app_secret),
            pin=self.pin.strip() if self.pin else None,
            code=None,
        )
        # Last, because a code works once: nothing may be refused after it is spent.
        if self.code:
            token = await cleaned._exchange(self.code, Graph(outbound, settings.graph_url, None))
            return replace(cleaned, access_token=token)
        return replace(cleaned, access_token=_secret("access_token", self.access_token))

    async def _exchange(self, code: str, graph: Graph) -> str:
        try:
            answer = await graph.get(
                "oauth",
                "access_token",
                client_id=_id("app_id", self.app_id or ""),
                client_secret=self.app_secret,
                code=_secret("code", code),
            )
            if token := text(answer.get("access_token")):
                return token
            raise bad_answer()
        except ConnectorError as error:
            if error.outcome != "refused":
                raise Unavailable("META_UNAVAILABLE", str(error)) from None
            advice = "A code works once, for 30 seconds: run Embedded Signup again."
            raise Invalid.field("config.code", f"Meta refused it: {error} {advice}") from None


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
