"""Which client version an account announces to WhatsApp, and where it came from."""

from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import Literal, TypeVar

import msgspec
from msgspec import Struct

from gateway.base import clock
from gateway.base.files import write_whole
from gateway.base.setting_values import ClientVersion
from gateway.base.settings import Settings
from gateway.connectors.linked import installs, library_copy
from gateway.connectors.linked.channel import LIBRARY_COPY_VARIABLE

Saved = TypeVar("Saved", bound=Struct)

_LAST_LOOKUP, _IN_USE = "version.json", "client-version.json"


class LastLookup(Struct):
    """What the installation remembers of WhatsApp's home page."""

    version: ClientVersion | None = None
    found_at: int | None = None
    # Why the latest look-up failed. The version is then from an earlier one.
    failure: str | None = None


class Announcement(Struct, frozen=True):
    # None: the compiled one, which could not be read.
    version: ClientVersion | None
    source: Literal["compiled", "looked_up", "setting"] = "compiled"
    found_at: int | None = None
    # Why the compiled version is the only one that can be announced.
    obstacle: str | None = None

    @property
    def origin(self) -> str:
        if self.source == "looked_up":
            return f"looked up at WhatsApp on {clock.iso(self.found_at or 0)[:10]}"
        if self.source == "setting":
            return "set by GATEWAY_WHATSAPP_VERSION"
        return "compiled into neonize"

    def __str__(self) -> str:
        return f"{self.version or 'the version'} ({self.origin})"


def choose(settings: Settings, refused: Container[ClientVersion | None] = ()) -> Announcement:
    """The newest version known, and never one older than the compiled one.

    The compiled one also follows a look-up's that is `refused`, since a look-up may be wrong.
    """
    neonize = installs.in_use(settings.data_dir)
    library = library_copy.library_of(neonize)
    obstacle = library_copy.obstacle(neonize, settings.data_dir)
    if obstacle or not library:
        return Announcement(library.version if library else None, obstacle=obstacle)
    if wanted := settings.whatsapp_version:
        is_usable = wanted >= library.version
        return Announcement(wanted, "setting") if is_usable else Announcement(library.version)
    last = last_lookup(settings)
    if last.version and last.version > library.version and last.version not in refused:
        return Announcement(last.version, "looked_up", last.found_at)
    return Announcement(library.version)


def prepare(settings: Settings, chosen: Announcement) -> tuple[Announcement, dict[str, str]]:
    """What the next process will announce, and the environment that makes it do so."""
    neonize = installs.in_use(settings.data_dir)
    library, environment = library_copy.library_of(neonize), neonize.environment()
    if library and chosen.version and chosen.version != library.version:
        try:
            copy = library_copy.make_copy(library, chosen.version, settings.data_dir)
            environment[LIBRARY_COPY_VARIABLE] = str(copy)
        except OSError as error:
            why = f"a copy of neonize's library cannot be used in the data folder: {error.strerror}"
            chosen = Announcement(library.version, obstacle=why)
    return chosen, environment


def last_lookup(settings: Settings) -> LastLookup:
    path = installs.updates_folder(settings.data_dir) / _LAST_LOOKUP
    return _read(path, LastLookup) or LastLookup()


def remember(settings: Settings, lookup: LastLookup) -> None:
    """Raises OSError."""
    folder = installs.updates_folder(settings.data_dir)
    folder.mkdir(mode=0o700, exist_ok=True)
    write_whole(folder / _LAST_LOOKUP, msgspec.json.encode(lookup).decode())


def in_use(account_folder: Path) -> Announcement | None:
    """What the account's latest process announced. A process keeps its version until it ends."""
    return _read(account_folder / _IN_USE, Announcement)


def record_use(account_folder: Path, announcement: Announcement) -> None:
    """It is only shown, so a full disk stops nothing here."""
    with suppress(OSError):
        (path := account_folder / _IN_USE).touch(mode=0o600)
        path.write_bytes(msgspec.json.encode(announcement))


def _read(path: Path, kind: type[Saved]) -> Saved | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except (OSError, ValueError):
        return None
