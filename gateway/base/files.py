"""Durable writes, and clear errors for a folder that cannot be written to."""

import errno
import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gateway.base.errors import Unavailable

_REFUSALS = (errno.EROFS, errno.EACCES, errno.EPERM, errno.ENOTDIR, errno.EEXIST)


class Unwritable(Unavailable):
    def __init__(self, name: str, folder: Path, cause: str | None) -> None:
        super().__init__(
            "STORAGE_UNAVAILABLE",
            f"The {name} folder {folder} cannot be written to ({cause}). "
            "Check its mount, its owner and its permissions.",
        )


def flush_to_disk(path: Path) -> None:
    """A file's content, or the names in a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        flush(descriptor)
    finally:
        os.close(descriptor)


def flush(descriptor: int) -> None:
    """On macOS, `fsync` leaves the data in the drive's cache."""
    if full_flush := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # Network shares lack it.
            fcntl.fcntl(descriptor, full_flush)
            return
    os.fsync(descriptor)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Raises BlockingIOError while another process has the folder locked."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def write_whole(path: Path, text: str) -> None:
    """On disk when this returns. A crash leaves all of it or none."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text)
    flush_to_disk(partial)
    partial.replace(path)
    flush_to_disk(path.parent)


@contextmanager
def writing_to(name: str, folder: Path) -> Iterator[None]:
    """Turns the file system's refusals into Unwritable."""
    try:
        yield
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
        raise Unwritable(name, folder, error.strerror) from error


def require_writable(name: str, folder: Path) -> None:
    """Writes a test file, since permissions do not tell all. A full disk raises nothing here."""
    with suppress(OSError), writing_to(name, folder):
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        tempfile.TemporaryFile(dir=nearest).close()
