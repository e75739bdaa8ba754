"""Brings a backup back into an empty data folder, and an empty database of either kind."""

import asyncio
import os
import shutil
from contextlib import aclosing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import msgspec
from sqlalchemy import delete, func, select

from gateway.base.errors import StartupError, Unavailable
from gateway.base.keys import Keys
from gateway.base.settings import Settings
from gateway.connectors.linked.signal_keys import skip_sending_keys
from gateway.connectors.linked.store import STORE
from gateway.core.sending.queue import give_up_queued, may_have_left
from gateway.db import migrate
from gateway.db.copying import copy_rows, sqlite_file
from gateway.db.facts import (
    BUCKET_FAULT,
    DAILY_BACKUP,
    LAST_BACKUP_AT,
    UNSAFE_BACKUP,
    delete_facts,
    write_fact,
)
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.tables.messages import outbox
from gateway.db.tables.system import nodes
from gateway.db.transaction import Transaction
from gateway.model.content import Failure
from gateway.ops.backup import archive
from gateway.ops.backup.archive import DATABASE, MANIFEST, Manifest, Member, Progress, damaged
from gateway.ops.backup.snapshots import require_room
from gateway.ops.binding import ID_FILE, KEY_FILE, id_in_sqlite, make_account_folders
from gateway.ops.installation import connect, open_database, prepare_data_dir, serving_alone
from gateway.ops.queues import WORK_QUEUES

_STAGING = "restore.tmp"
# What a folder may hold and still count as empty.
_HARMLESS = {_STAGING, "lost+found", ".DS_Store"}
_SMALL_BYTES = 1 << 16
_MAY_HAVE_GONE = Failure(
    code="restored",
    title="This message was queued in a backup that was restored.",
    details="The old gateway may have sent it since, so it is not sent again.",
)


class Restored(NamedTuple):
    created_at: int
    accounts: int
    queued_sends: int


@dataclass
class _Contents:
    sizes: dict[str, int] = field(default_factory=dict)
    small_files: dict[str, bytes] = field(default_factory=dict)

    def note(self, member: Member) -> None:
        if member.name in self.sizes:
            raise damaged(f"it holds {member.name} twice")
        self.sizes[member.name] = member.size
        if member.name in (MANIFEST, KEY_FILE) and member.size < _SMALL_BYTES:
            self.small_files[member.name] = b"".join(member.pieces)
        if member.name == MANIFEST:
            self.manifest()  # At once, since a later format may hold names that are unknown here.

    def manifest(self) -> Manifest:
        try:
            manifest = msgspec.json.decode(self.small_files.get(MANIFEST, b""), type=Manifest)
        except msgspec.DecodeError:
            raise damaged("it has no manifest") from None
        if manifest.format > archive.FORMAT:
            raise StartupError(
                f"The backup is from release {manifest.version}. Upgrade the gateway to restore it."
            )
        return manifest

    def secret(self) -> str:
        if not (self.small_files.get(KEY_FILE) and self.sizes.get(DATABASE)):
            raise damaged("it lacks the database or the key")
        return self.small_files[KEY_FILE].decode(errors="replace").strip()


def check(source: IO[bytes], passphrase: str | None, progress: Progress) -> _Contents:
    """Reads a backup through, and writes nothing. Raises StartupError."""
    contents = _Contents()
    archive.read_archive(
        source, passphrase, contents.note, partial(progress, "Checking the backup")
    )
    contents.secret()
    return contents


def restore(
    settings: Settings,
    source: IO[bytes],
    passphrase: str | None,
    progress: Progress,
    *,
    send_queued: bool = False,
) -> Restored:
    """Writes nothing until it has read `source` through. Raises StartupError."""
    require_empty(settings)
    contents = check(source, passphrase, progress)
    manifest, secret = contents.manifest(), contents.secret()
    if settings.secret_key not in (None, secret):
        raise StartupError(
            "GATEWAY_SECRET_KEY is not the key of this backup. Unset it: the backup holds its key."
        )
    prepare_data_dir(settings)
    staging = settings.data_dir / _STAGING
    with serving_alone(replace(settings, redis_url=None)):
        shutil.rmtree(staging, ignore_errors=True)
        require_room(settings.data_dir, sum(contents.sizes.values()))
        try:
            unpack = partial(_unpack, staging=staging)
            archive.read_archive(source, passphrase, unpack, partial(progress, "Unpacking"))
            for store in staging.glob(f"accounts/*/{STORE}"):
                skip_sending_keys(store)
            staged = replace(settings, data_dir=staging, database_url=None, secret_key=secret)
            (staging / ID_FILE).write_text(f"{id_in_sqlite(staging / DATABASE) or ''}\n")
            restored = asyncio.run(_prepare(staged, manifest, send_queued))
            if settings.sqlite_path is None:
                asyncio.run(_fill_postgres(settings, Keys(secret), staging / DATABASE, progress))
            _move_in(staging, settings)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    os.sync()
    return restored


def require_empty(settings: Settings) -> None:
    harmless = {settings.lock_file.name, *_HARMLESS}
    found = [path for path in settings.data_dir.glob("*") if path.name not in harmless]
    if found:
        raise StartupError(
            f"{settings.data_dir} is not empty: it holds {min(found).name}. Move the folder away, "
            "or set GATEWAY_DATA_DIR to an empty one."
        )
    if settings.sqlite_path and settings.sqlite_path.exists():
        raise StartupError(f"{settings.sqlite_path} exists. Move it away first.")


def _unpack(member: Member, staging: Path) -> None:
    path = staging / member.name
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        file.writelines(member.pieces)


async def _prepare(staged: Settings, manifest: Manifest, send_queued: bool) -> Restored:
    """Opens the copy as a start would: that checks its key and release, and migrates it."""

    def finish(tx: Transaction) -> Restored:
        tx.execute(delete(nodes))
        make_account_folders(tx)
        delete_facts(tx, DAILY_BACKUP, UNSAFE_BACKUP, BUCKET_FAULT)
        write_fact(tx, LAST_BACKUP_AT, str(manifest.created_at))
        account_ids = tx.scalars(select(accounts.c.id).where(NOT_DELETED))
        queued = tx.scalar(
            select(func.count())
            .select_from(outbox.join(accounts))
            .where(NOT_DELETED, may_have_left(tx))
        )
        for account_id in [] if send_queued else account_ids:
            give_up_queued(tx, account_id, _MAY_HAVE_GONE)
        for queue in WORK_QUEUES:
            queue.restored(tx, may_repeat=send_queued)
        return Restored(manifest.created_at, len(account_ids), queued)

    async with open_database(staged, set_up=True, trust_clock=True) as db:
        return await db.write(finish)


async def _fill_postgres(settings: Settings, keys: Keys, path: Path, progress: Progress) -> None:
    def fill(tx: Transaction) -> None:
        migrate.upgrade(tx)
        with sqlite_file(path) as source:
            copy_rows(source, tx.connection, lambda *_: progress("Filling PostgreSQL", 0, None))

    async with aclosing(connect(settings, keys)) as db:
        try:
            await db.write(fill)
        except Unavailable as error:
            raise StartupError(f"PostgreSQL cannot be used ({error.__cause__}).") from None


def _move_in(staging: Path, settings: Settings) -> None:
    """The id and the key come last, so that a folder which is only half filled refuses to start."""
    if settings.sqlite_path:
        shutil.move(staging / DATABASE, settings.sqlite_path)
    for name in ("accounts", "media", ID_FILE, *([] if settings.secret_key else [KEY_FILE])):
        if (staging / name).exists():
            (staging / name).rename(settings.data_dir / name)
