"""What several parts need of the file system."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway.errors import Unavailable

_REFUSALS = (errno.EROFS, errno.EACCES, errno.EPERM, errno.ENOTDIR, errno.EEXIST)


def flush_to_disk(path: Path) -> None:
    """A file's content, or the names in a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_whole(path: Path, text: str) -> None:
    """On disk when this returns. A crash leaves all of it or none."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text)
    flush_to_disk(partial)
    partial.replace(path)
    flush_to_disk(path.parent)


def why_unwritable(folder: Path) -> str | None:
    """Tries it, since permissions do not tell all. One that is not there yet must be possible."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        return error.strerror
    return None


def unwritable(name: str, folder: Path, cause: str | None) -> Unavailable:
    return Unavailable(
        "STORAGE_UNAVAILABLE",
        f"The {name} folder {folder} cannot be written to ({cause}). "
        "Check its mount, its owner and its free room.",
    )


@contextmanager
def writing_to(name: str, folder: Path) -> Iterator[None]:
    """Turns the file system's refusals into Unavailable, which names the folder."""
    try:
        yield
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
        raise unwritable(name, folder, error.strerror) from error
