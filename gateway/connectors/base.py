"""The interface between the core and a provider."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from msgspec import Struct

from gateway.base.keys import Keys
from gateway.base.outbound.client import Outbound
from gateway.base.settings import Settings
from gateway.model.commands import Command
from gateway.model.content import Content, MessageType
from gateway.model.media import Formats
from gateway.model.updates import AnyUpdate

ProviderName = Literal["linked", "cloud", "instagram", "sandbox"]


class ProviderConfig(Struct, kw_only=True, forbid_unknown_fields=True):
    """An account's `config`. It is stored encrypted; `public` is the part that answers show."""

    def public(self) -> dict[str, Any]:
        return {}

    async def prepare(self, settings: Settings, outbound: Outbound) -> "ProviderConfig":
        """Checks and completes what a user gave, before it is stored. Raises Invalid."""
        return self


Config = TypeVar("Config", bound=ProviderConfig)
Remembered = TypeVar("Remembered", bound=Struct)


class Standing(Struct):
    """What the rest of the gateway may know of an account's credentials."""

    # The provider's id for the app that they belong to.
    app_id: str | None
    token_expires_at: int | None
    # What needs an admin though the account works. Each new one is mailed.
    warnings: list[str]


class Memory(ABC):
    """What a connector keeps through restarts, backups and moves. All raise Unavailable."""

    @abstractmethod
    async def load(self, kind: type[Remembered]) -> Remembered | None: ...

    @abstractmethod
    async def save(self, value: Struct, standing: Standing) -> None:
        """`value` is stored encrypted, in place of the one before."""

    @abstractmethod
    async def count_call(self, name: str, most: int, window: int) -> int | None:
        """Before a call of which only `most` may be made in `window` ms, by all accounts.

        Gives its place among them, from 1. None: it must not be made.
        """


@dataclass(frozen=True)
class ConnectorContext(Generic[Config]):
    account_id: str
    config: Config
    settings: Settings
    outbound: Outbound
    # For credentials and spools. The connector creates it; it goes when the account is deleted.
    folder: Path
    # Returns once the updates are on disk. Raises Unavailable when they are not.
    report: Callable[[Sequence[AnyUpdate]], Awaitable[None]]
    memory: Memory
    # Whether the account had working credentials when this connector was made.
    was_set_up: bool = False


class Connector(ABC, Generic[Config]):
    """One account's link to its provider. At most one exists for an account, in all processes."""

    def __init__(self, context: ConnectorContext[Config]) -> None:
        self.context = context

    @abstractmethod
    async def run(self) -> None:
        """Keeps the account connected, for as long as it is meant to be.

        Cancelled on disconnect, a change of config and shutdown; it reports nothing for those.
        It may return when nothing is left to watch. If it raises, it is run again with back-off.
        """

    @abstractmethod
    async def perform(self, command: Command[Any]) -> Any:
        """Returns the command's result, within 120 s. Raises ConnectorError."""

    def close(self) -> None:
        """After `run` has ended for good: fails the commands that outlive it.

        A send of which nothing has left must fail as `later`, so that it stays queued.
        """


class Callback(NamedTuple):
    """What a user enters at the provider, so that it calls the gateway."""

    url: str
    verify_token: str


@dataclass(frozen=True)
class Provider:
    """What a provider is and can do."""

    name: ProviderName
    config: type[ProviderConfig]
    connector: Callable[[ConnectorContext[Any]], Connector[Any]]
    sends: frozenset[MessageType]
    commands: frozenset[type[Command[Any]]]
    # The kinds of id it can send to: `gateway.model.addresses.PHONE` and its like.
    reaches: frozenset[str]
    not_in_groups: frozenset[MessageType] = frozenset()
    # Whether a new account waits for `connect`, in place of connecting at once.
    pairs: bool = False
    # The phone number of a new account, when there is nothing to check: it starts connected.
    starts_as: str | None = None
    callback: Callable[[Settings, Keys], Callback | None] = lambda settings, keys: None
    # Sends a minute, unless the account sets its own rate limit. None: as fast as they come.
    rate_limit: Callable[[Settings], int | None] = lambda settings: None
    # Whether bulk messages get its accounts banned. A broadcast then skips strangers.
    bans_bulk: bool = False
    # Who fetches a link's page for its preview. None: the sender has no say.
    link_previews: Literal["gateway", "provider"] | None = None
    max_text: int = 65_536
    max_caption: int = 65_536
    formats: Formats = field(default_factory=Formats)
    max_media_bytes: Mapping[MessageType, int] = field(default_factory=dict)
    # Raises Invalid for a message past any further limit, before it is accepted.
    check: Callable[[Content], None] = lambda content: None
