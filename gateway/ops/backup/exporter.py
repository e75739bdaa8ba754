"""Backs up an installation, whether or not it is serving."""

import asyncio
import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import msgspec

from gateway import __version__
from gateway.base import clock
from gateway.base.errors import StartupError, Unavailable
from gateway.base.files import flush_to_disk, locked
from gateway.base.settings import Settings
from gateway.db import migrate
from gateway.db.database import Work
from gateway.db.facts import (
    INSTALLATION_ID,
    LAST_BACKUP_AT,
    UNSAFE_BACKUP,
    delete_facts,
    read_fact,
    write_fact,
)
from gateway.db.transaction import Transaction
from gateway.ops.backup import archive, snapshots
from gateway.ops.backup.archive import DATABASE, FORMAT, MANIFEST, Manifest, Progress
from gateway.ops.binding import ALL_FILES, KEY_FILE
from gateway.ops.installation import open_database, stored_secret


def back_up(
    settings: Settings,
    output: AbstractContextManager[IO[bytes]],
    passphrase: str | None,
    progress: Progress,
    danger: str | None = None,
) -> None:
    """`danger` says where the backup lies, if that is no safe place. Raises StartupError."""
    began = clock.now()
    # A backup with the wrong key in it would look fine until the day it is needed.
    _on_database(settings, migrate.stored_revision)
    with _scratch_folder(settings) as scratch, output as target:
        manifest = Manifest(format=FORMAT, version=__version__, created_at=began)
        (scratch / MANIFEST).write_bytes(msgspec.json.encode(manifest))
        (scratch / KEY_FILE).write_text(f"{stored_secret(settings)}\n")
        for folder in list(settings.data_dir.glob("accounts/acc_*")):
            snapshots.copy_account(folder, scratch / "accounts" / folder.name)
        if settings.sqlite_path:
            snapshots.copy_sqlite(settings.sqlite_path, scratch / DATABASE, progress)
        else:
            _on_database(settings, snapshots.copy_postgres, scratch / DATABASE, progress)
        snapshots.require_sound(scratch / DATABASE)
        # Media files never change, so they are read where they are. The manifest goes first.
        files = {MANIFEST: scratch / MANIFEST} | _files(scratch, "**/*")
        # Those in the bucket are not on the disk, and so are left out.
        files |= _files(settings.data_dir, "media/*/med_*")
        archive.write_archive(target, files, passphrase, progress)
    with suppress(Unavailable):
        _on_database(settings, _record, began, danger, writes=True)


def installation_id(settings: Settings) -> str:
    return str(_on_database(settings, read_fact, INSTALLATION_ID))


def _record(tx: Transaction, began: int, danger: str | None) -> None:
    if danger:
        write_fact(tx, UNSAFE_BACKUP, danger)
    else:
        write_fact(tx, LAST_BACKUP_AT, str(began))
        delete_facts(tx, UNSAFE_BACKUP)


@contextmanager
def backup_file(path: Path) -> Iterator[IO[bytes]]:
    """Takes the name only once it is whole and on disk, so a failure spares the backup before."""
    if path.exists() and not _may_replace(path):
        raise StartupError(f"{path} exists and is not a backup. Choose another name.")
    partial = path.with_name(f"{path.name}.partial")
    partial.unlink(missing_ok=True)
    try:
        with open(partial, "x+b", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            yield file
        flush_to_disk(partial)
        partial.replace(path)
        flush_to_disk(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def _may_replace(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return archive.is_backup(file) or not file.read(1)


def _on_database(
    settings: Settings, work: Work[..., object], *arguments: Any, writes: bool = False
) -> object:
    """A loop for each call: while one runs, Ctrl-C would wait for the long steps between."""

    async def run() -> object:
        async with open_database(settings, any_age=True, needs=ALL_FILES) as db:
            return await (db.write if writes else db.read)(work, *arguments)

    return asyncio.run(run())


@contextmanager
def _scratch_folder(settings: Settings) -> Iterator[Path]:
    """In the data folder: the copies are not encrypted, and /tmp is often too small."""
    scratch = settings.data_dir / "backup.tmp"
    with ExitStack() as cleanup:
        try:
            cleanup.enter_context(locked(settings.data_dir))
        except BlockingIOError:
            raise StartupError("Another backup is in progress. Wait for it to finish.") from None
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir()
        cleanup.callback(shutil.rmtree, scratch)
        yield scratch


def _files(root: Path, pattern: str) -> dict[str, Path]:
    named = {path.relative_to(root).as_posix(): path for path in sorted(root.glob(pattern))}
    return {name: path for name, path in named.items() if archive.belongs(name) and path.is_file()}
