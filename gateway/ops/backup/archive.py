"""The backup file: a gzipped tar, encrypted as a whole when there is a passphrase."""

import gzip
import os
import re
import tarfile
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from cryptography.exceptions import InvalidTag
from msgspec import Struct

from gateway.base.errors import StartupError
from gateway.base.program import COMMAND
from gateway.ops.backup.encryption import MAGIC, Decrypting, Encrypting
from gateway.ops.binding import KEY_FILE

MANIFEST, DATABASE = "manifest.json", "gateway.db"
FORMAT = 1

# Gzip's header holds this name, which tells a backup from any other gzipped file.
_TAR_NAME, _TAR_NAME_AT = b"wa-gateway-backup.tar", 10
_PIECE_BYTES = 1 << 18
_ACCOUNT, _FILE = r"acc_[0-9a-f]{26}", r"[0-9a-z][0-9a-z_.-]{0,99}"
_IN_A_FOLDER = re.compile(rf"media/{_ACCOUNT}/{_FILE}|accounts/{_ACCOUNT}/(spool/)?{_FILE}")

# Gets a step's name, the bytes done, and their total where it is known.
Progress = Callable[[str, int, int | None], None]


class Manifest(Struct, kw_only=True):
    format: int
    version: str
    created_at: int


class Member(NamedTuple):
    name: str
    size: int
    pieces: Iterator[bytes]


def damaged(what: object) -> StartupError:
    return StartupError(f"The backup is damaged ({what}). Copy it again, or use an earlier one.")


def belongs(name: str) -> bool:
    """Whether a backup may hold this name. None that passes can lead out of a folder."""
    return name in (MANIFEST, DATABASE, KEY_FILE) or bool(_IN_A_FOLDER.fullmatch(name))


def is_encrypted(file: IO[bytes]) -> bool:
    return _head(file).startswith(MAGIC)


def is_backup(file: IO[bytes]) -> bool:
    """By its first bytes alone."""
    return is_encrypted(file) or _head(file).startswith(_TAR_NAME, _TAR_NAME_AT)


def write_archive(
    target: IO[bytes], files: dict[str, Path], passphrase: str | None, progress: Progress
) -> None:
    """A file that has gone since it was listed is left out."""
    encrypting = Encrypting(target, passphrase) if passphrase else None
    sink: Any = encrypting or target
    total = sum(_sizes(files.values()))
    with gzip.GzipFile(_TAR_NAME.decode(), "wb", compresslevel=1, fileobj=sink) as packed:
        # Not through a TarFile, which would report no progress within a large file.
        done = 0
        for name, path in files.items():
            try:
                file = path.open("rb")
            except FileNotFoundError:
                continue
            with file:
                header, status = tarfile.TarInfo(name), os.fstat(file.fileno())
                header.size, header.mtime, header.mode = status.st_size, int(status.st_mtime), 0o600
                packed.write(header.tobuf())
                while piece := file.read(_PIECE_BYTES):
                    done += packed.write(piece)
                    progress("Writing the backup", done, total)
                packed.write(bytes(-header.size % tarfile.BLOCKSIZE))
        packed.write(bytes(tarfile.RECORDSIZE))
    if encrypting:
        encrypting.finish()


def read_archive(
    source: IO[bytes],
    passphrase: str | None,
    take: Callable[[Member], None],
    progress: Callable[[int, int], None],
) -> None:
    """From the start of `source` to its very end. Raises StartupError, at the latest there."""
    encrypted = is_encrypted(source)
    if not encrypted and not _head(source).startswith(b"\x1f\x8b"):
        raise StartupError(f"This file is not a backup made by `{COMMAND} backup`.")
    if encrypted and not passphrase:
        raise StartupError(
            "The backup is encrypted. Set GATEWAY_BACKUP_PASSPHRASE, or add --ask-passphrase."
        )
    plain: Any = Decrypting(source, passphrase) if encrypted and passphrase else source
    total = os.fstat(source.fileno()).st_size

    def pieces(content: IO[bytes]) -> Iterator[bytes]:
        while piece := content.read(_PIECE_BYTES):
            progress(source.tell(), total)
            yield piece

    try:
        with gzip.GzipFile(fileobj=plain, mode="rb") as unpacked:
            with tarfile.open(fileobj=unpacked, mode="r|") as tar:
                for header in tar:
                    member = Member(header.name, header.size, pieces(_content(tar, header)))
                    take(member)
                    deque(member.pieces, maxlen=0)
            # The checksum of it all comes last.
            while unpacked.read(_PIECE_BYTES):
                pass
    except InvalidTag:
        raise damaged("it was changed or cut short") from None
    except EOFError:
        raise damaged("it was cut short") from None
    except (gzip.BadGzipFile, zlib.error, tarfile.TarError) as error:
        raise damaged(error) from None


def _content(tar: tarfile.TarFile, header: tarfile.TarInfo) -> IO[bytes]:
    content = tar.extractfile(header) if header.isfile() and not header.issparse() else None
    if content is None or not belongs(header.name):
        raise damaged(f"{header.name[:100]!r} does not belong in it")
    return content


def _head(file: IO[bytes]) -> bytes:
    file.seek(0)
    head = file.read(64)
    file.seek(0)
    return head


def _sizes(paths: Iterable[Path]) -> Iterator[int]:
    for path in paths:
        with suppress(FileNotFoundError):
            yield path.stat().st_size
