"""A linked account's `config`."""

import re
from typing import Annotated, Any, Self

from msgspec import Meta, structs

from gateway.base import setting_values
from gateway.base.errors import Invalid
from gateway.base.outbound.client import Outbound
from gateway.base.settings import Settings
from gateway.connectors.base import ProviderConfig

_MASK = "***"
_CREDENTIALS = re.compile(r"(?<=://)\S*@")
# What Go accepts ahead of the host; any other character has to be percent-encoded.
_WELL_FORMED = re.compile(
    r"\w+://((?:[\w.~!$&'()*+,;=:@-]|%[0-9A-Fa-f]{2})*@)?[\w.:\[\]-]+", re.ASCII
)


class LinkedConfig(ProviderConfig):
    proxy: Annotated[str, Meta(max_length=2048)] | None = None

    def public(self) -> dict[str, Any]:
        return {"proxy": self.proxy and without_credentials(self.proxy)}

    async def prepare(self, settings: Settings, outbound: Outbound) -> Self:
        typed = (self.proxy or "").strip()
        try:
            return structs.replace(self, proxy=_checked_proxy(typed) if typed else None)
        except ValueError as error:
            raise Invalid.field("config.proxy", str(error)) from None


def without_credentials(text: str) -> str:
    """Masks the user name and password of each URL in the text."""
    return _CREDENTIALS.sub(_MASK + "@", text)


def _checked_proxy(typed: str) -> str:
    if f"//{_MASK}@" in typed:
        raise ValueError("This is the masked address. Give it with its user name and password.")
    proxy = setting_values.proxy_url(typed)
    if not _WELL_FORMED.fullmatch(proxy):
        raise ValueError(
            "Write it as scheme://user:password@host:port, "
            "and percent-encode special characters in the password (# is %23)."
        )
    return proxy
