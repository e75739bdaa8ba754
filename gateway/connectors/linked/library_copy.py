"""A copy of neonize's Go library that announces another client version.

neonize does not export whatsmeow's `SetWAVersion`. The version is three integers in the library,
and all that depends on it is computed when the library loads. The copy is in the data folder,
since the installation may be read-only and the temporary folder `noexec`. All accounts share it.
"""

import functools
import mmap
import os
import re
import shutil
import struct
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from gateway.base.setting_values import ClientVersion
from gateway.connectors.linked.installs import Install, updates_folder

_VERSION = struct.Struct("<3I")
_START_OF_VERSION = re.compile(re.escape(struct.pack("<2I", 2, 3000)))
_CHUNK_BYTES = 1 << 20
_LOADED_WITHIN_SECONDS = 60

_copying = threading.Lock()


class Library(NamedTuple):
    path: Path
    version: ClientVersion
    # Of the version, in the file.
    offset: int


def library_of(install: Install) -> Library | None:
    """None unless the library holds a version exactly once."""
    found = [_read(path, path.stat().st_ctime_ns) for path in install.binaries()]
    return found[0] if len(found) == 1 else None


@functools.lru_cache(8)
def _read(path: Path, _changed_at: int) -> Library | None:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        offsets = [found.start() for found in _START_OF_VERSION.finditer(data)]
        if len(offsets) != 1:
            return None
        return Library(path, ClientVersion(*_VERSION.unpack_from(data, offsets[0])), offsets[0])


def obstacle(install: Install, data_dir: Path) -> str | None:
    """Why no other version can be announced."""
    if sys.platform == "darwin":
        return "macOS does not load a changed copy of a signed library"
    if library_of(install) is None:
        return "neonize's library does not hold the version exactly once"
    with suppress(FileNotFoundError):
        if os.statvfs(data_dir).f_flag & os.ST_NOEXEC:
            return "the data folder is mounted with noexec"
    return None


def make_copy(library: Library, version: ClientVersion, data_dir: Path) -> Path:
    """Each version has its own, as accounts may try different ones at once. Raises OSError."""
    copies = updates_folder(data_dir) / "announced"
    copy = copies / str(version) / library.path.name
    with _copying:
        for folder in (copies.parent, copies, copy.parent):
            folder.mkdir(mode=0o700, exist_ok=True)
        _remove_unused(copies, copy.parent)
        if not _is_intact(copy, library, version):
            for leftover in copy.parent.glob("partial-*"):
                leftover.unlink(missing_ok=True)
            with tempfile.NamedTemporaryFile(
                dir=copy.parent, prefix="partial-", delete=False
            ) as partial:
                try:
                    partial.writelines(_content(library, version))
                    partial.flush()
                    Path(partial.name).replace(copy)
                finally:
                    Path(partial.name).unlink(missing_ok=True)
        # SELinux or AppArmor may forbid code in the data folder. The loader would fail likewise.
        with copy.open("rb") as file:
            mmap.mmap(file.fileno(), 1, mmap.MAP_PRIVATE, mmap.PROT_READ | mmap.PROT_EXEC).close()
    return copy


def _remove_unused(copies: Path, wanted: Path) -> None:
    """A process that has loaded its copy keeps it, so only those about to be loaded must stay."""
    os.utime(wanted)
    for folder in copies.iterdir():
        if folder.stat().st_mtime < wanted.stat().st_mtime - _LOADED_WITHIN_SECONDS:
            shutil.rmtree(folder, ignore_errors=True)


def _is_intact(copy: Path, library: Library, version: ClientVersion) -> bool:
    try:
        with copy.open("rb") as file:
            return all(file.read(len(chunk)) == chunk for chunk in _content(library, version))
    except OSError:
        return False


def _content(library: Library, version: ClientVersion) -> Iterator[bytes]:
    with library.path.open("rb") as file:
        yield from _chunks(file, library.offset)
        file.seek(_VERSION.size, os.SEEK_CUR)
        yield _VERSION.pack(*version)
        yield from _chunks(file, sys.maxsize)


def _chunks(file: BinaryIO, until: int) -> Iterator[bytes]:
    while chunk := file.read(min(_CHUNK_BYTES, until - file.tell())):
        yield chunk
