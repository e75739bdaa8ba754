"""Which neonize accounts run on: the gateway's own, or a newer one in the data folder.

Each update has a numbered folder under `neonize/`, and the highest is in use. Being outside the
virtual environment, it outlives a new install of the gateway. Nothing here loads neonize.
"""

import functools
import mmap
import os
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.machinery import PathFinder
from importlib.metadata import distributions
from pathlib import Path

from gateway.base import clock

# Go lists a program's modules in it, each with the time of its commit.
_WHATSMEOW = re.compile(rb"go\.mau\.fi/whatsmeow\tv[\w.-]*?(\d{14})-")


@dataclass(frozen=True)
class Install:
    # The folder that holds the package.
    folder: Path
    version: str
    # Of its whatsmeow, which has WhatsApp's client version compiled in. None if it does not say.
    built_at: int | None
    is_update: bool

    def __str__(self) -> str:
        day = f", with a client of {clock.iso(self.built_at)[:10]}" if self.built_at else ""
        return f"neonize {self.version}{day}"

    def binaries(self) -> list[Path]:
        return _binaries(self.folder)

    def is_older_than(self, other: "Install") -> bool:
        return bool(self.built_at and other.built_at and self.built_at < other.built_at)

    def environment(self) -> dict[str, str]:
        """What makes a new process load this one."""
        paths = filter(None, (str(self.folder), os.environ.get("PYTHONPATH")))
        return {"PYTHONPATH": os.pathsep.join(paths)} if self.is_update else {}


def updates_folder(data_dir: Path) -> Path:
    return data_dir / "neonize"


def updates(data_dir: Path) -> list[Path]:
    """Oldest first."""
    found = (path for path in updates_folder(data_dir).glob("*") if path.name.isdecimal())
    return sorted(found, key=lambda path: int(path.name))


def in_use(data_dir: Path) -> Install:
    return chosen_from(updates(data_dir))


def chosen_from(folders: list[Path]) -> Install:
    """An update gives way when a later release of the gateway brings a newer client."""
    spec = PathFinder.find_spec("neonize")
    own = install_at(Path(spec.origin).parents[1] if spec and spec.origin else Path(), False)
    update = install_at(folders[-1], True) if folders else None
    return update if update and not update.is_older_than(own) else own


def install_at(folder: Path, is_update: bool) -> Install:
    versions = (each.version for each in distributions(name="neonize", path=[str(folder)]))
    dates = (_built_at(path, path.stat().st_ctime_ns) for path in _binaries(folder))
    return Install(folder, next(versions, "?"), next(filter(None, dates), None), is_update)


def _binaries(folder: Path) -> list[Path]:
    return [path for path in folder.glob("neonize/neonize-*") if path.stat().st_size]


@functools.lru_cache(8)
def _built_at(binary: Path, _changed_at: int) -> int | None:
    with binary.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if not (stamps := _WHATSMEOW.findall(data)):
            return None
    return clock.millis(datetime.strptime(stamps[0].decode(), "%Y%m%d%H%M%S").replace(tzinfo=UTC))
