"""Which client version an account announces to WhatsApp, and where it came from."""

import errno
import math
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

_LAST_LOOKUP, _LAST_ACCEPTED, _IN_USE = "version.json", "accepted.json", "client-version.json"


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

    A look-up may be wrong, so the one that last worked and the compiled one stay in reserve.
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
    best = Announcement(library.version)
    for each in (Announcement(last.version, "looked_up", last.found_at), last_accepted(settings)):
        if each.version and best.version and each.version > best.version:
            best = best if each.version in refused else each
    return best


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
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                why += f" (it needs {math.ceil(library.path.stat().st_size / 1e6)} MB)"
            chosen = Announcement(library.version, obstacle=why)
    return chosen, environment


def last_lookup(settings: Settings) -> LastLookup:
    path = installs.updates_folder(settings.data_dir) / _LAST_LOOKUP
    return _read(path, LastLookup) or LastLookup()


def remember(settings: Settings, lookup: LastLookup) -> None:
    """Raises OSError."""
    _write(settings, _LAST_LOOKUP, lookup)


def last_accepted(settings: Settings) -> Announcement:
    """The looked-up version with which an account last logged in. It may have no version."""
    path = installs.updates_folder(settings.data_dir) / _LAST_ACCEPTED
    return _read(path, Announcement) or Announcement(None)


def record_login(
    settings: Settings, used: Announcement, refused: Container[ClientVersion | None]
) -> None:
    """Keeps what worked, and spares other accounts what did not. Raises OSError."""
    before = last_accepted(settings).version
    if used.source == "looked_up" and used.version != before:
        _write(settings, _LAST_ACCEPTED, used)
    elif before and before in refused:
        _write(settings, _LAST_ACCEPTED, Announcement(None))
    if (found := last_lookup(settings).version) and found in refused:
        remember(settings, LastLookup(failure=f"WhatsApp refused its result, {found}"))


def in_use(account_folder: Path) -> Announcement | None:
    """What the account's latest process announced. A process keeps its version until it ends."""
    return _read(account_folder / _IN_USE, Announcement)


def record_use(account_folder: Path, announcement: Announcement) -> None:
    """It is only shown, so a full disk stops nothing here."""
    with suppress(OSError):
        (path := account_folder / _IN_USE).touch(mode=0o600)
        path.write_bytes(msgspec.json.encode(announcement))


def _write(settings: Settings, name: str, record: Struct) -> None:
    folder = installs.updates_folder(settings.data_dir)
    folder.mkdir(mode=0o700, exist_ok=True)
    write_whole(folder / name, msgspec.json.encode(record).decode())


def _read(path: Path, kind: type[Saved]) -> Saved | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except (OSError, ValueError):
        return None
