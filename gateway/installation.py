"""Opens an installation: its data folder, secret key and database."""

import fcntl
import os
import secrets
import sqlite3
from collections.abc import AsyncIterator, Iterator
from contextlib import aclosing, asynccontextmanager, contextmanager
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from gateway.db import migrate, timekeeping
from gateway.db.database import Database
from gateway.db.facts import INSTALLATION_ID, KEY_FINGERPRINT, read_fact, write_fact
from gateway.db.transaction import Transaction
from gateway.errors import StartupError, Unavailable
from gateway.files import flush_to_disk
from gateway.ids import new_id
from gateway.keys import Keys
from gateway.settings import Settings

KEY_FILE = "secret.key"


def prepare_data_dir(settings: Settings) -> None:
    """From here on, all that this process and its children write is for its user alone."""
    os.umask(0o077)
    try:
        settings.data_dir.mkdir(parents=True, exist_ok=True)
        if settings.data_dir.stat().st_uid == os.getuid():
            settings.data_dir.chmod(0o700)
        settings.lock_file.touch()
    except OSError as error:
        raise StartupError(
            f"GATEWAY_DATA_DIR: cannot write to {settings.data_dir} ({error.strerror}). "
            "Choose a folder that this user owns."
        ) from None


@contextmanager
def serving_alone(settings: Settings) -> Iterator[None]:
    """Refuses a second `serve` on this folder, unless database and Redis are both outside it."""
    shareable = settings.sqlite_path is None and settings.redis_url is not None
    with settings.lock_file.open("ab") as lock:
        try:
            fcntl.flock(lock, (fcntl.LOCK_SH if shareable else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StartupError(
                f"Another gateway is already serving {settings.data_dir}. Stop it, or set "
                "GATEWAY_DATA_DIR to another folder. For more workers, run `wa-gateway worker`."
            ) from None
        yield


@asynccontextmanager
async def open_database(
    settings: Settings, *, set_up: bool = False, any_age: bool = False
) -> AsyncIterator[Database]:
    """With `set_up`, creates or migrates it first. Raises StartupError.

    With `any_age`, one from an earlier release is opened as it is.
    """
    key_file = settings.data_dir / KEY_FILE
    stored = stored_secret(settings)
    secret = stored or secrets.token_hex(32)
    path = settings.sqlite_path
    if not set_up and path and not path.exists():
        raise _not_set_up(settings)

    def check(tx: Transaction) -> None:
        if set_up:
            migrate.upgrade(tx)
        elif not (migrate.stored_revision(tx) if any_age else migrate.is_current(tx)):
            raise _not_set_up(settings)
        timekeeping.join(tx)
        if set_up:
            timekeeping.record(tx)
        fingerprint, expected = tx.keys.derive("fingerprint").hex(), read_fact(tx, KEY_FINGERPRINT)
        if expected is None:
            if not stored:
                _write_key_file(key_file, secret)
            write_fact(tx, KEY_FINGERPRINT, fingerprint)
            write_fact(tx, INSTALLATION_ID, new_id("comp"))
        elif expected != fingerprint:
            problem = "is not the one" if stored else "is missing: none is set, and one is"
            raise StartupError(
                f"The secret key {problem} needed to read this database's secrets. "
                f"Set GATEWAY_SECRET_KEY to the key it was made with, or put back {key_file}."
            )

    async with aclosing(connect(settings, Keys(secret))) as db:
        try:
            await (db.write(check) if set_up else db.read(check))
        except Unavailable as error:
            cause = getattr(error.__cause__, "orig", error.__cause__)
            raise StartupError(
                f"The database cannot be used ({cause}). Check GATEWAY_DATABASE_URL and the disk."
            ) from None
        yield db


def stored_secret(settings: Settings) -> str | None:
    return settings.secret_key or _read_key_file(settings.data_dir / KEY_FILE)


def connect(settings: Settings, keys: Keys) -> Database:
    """Without any check of schema or key."""
    if path := settings.sqlite_path:
        from gateway.db.sqlite import SqliteDatabase

        try:
            return SqliteDatabase(settings, keys, path)
        except (OSError, sqlite3.DatabaseError, DBAPIError) as error:
            raise StartupError(
                f"{path} cannot be opened ({getattr(error, 'orig', error)}). Run as the user who "
                "owns it; if it is damaged, restore a backup into an empty folder."
            ) from None
    from gateway.db.postgres import PostgresDatabase

    return PostgresDatabase(settings, keys, str(settings.database_url))


def _not_set_up(settings: Settings) -> StartupError:
    where = settings.sqlite_path or "GATEWAY_DATABASE_URL"
    return StartupError(
        f"There is no up-to-date database at {where}. Start `wa-gateway serve` once, "
        "or set GATEWAY_DATA_DIR to the folder that it uses."
    )


def _read_key_file(path: Path) -> str | None:
    try:
        return path.read_text().strip()
    except FileNotFoundError:
        return None
    except OSError as error:
        raise StartupError(
            f"Cannot read {path} ({error.strerror}). Run as the user who owns it."
        ) from None


def _write_key_file(path: Path, secret: str) -> None:
    """On disk before anything is encrypted with it."""
    path.write_text(secret + "\n")
    flush_to_disk(path)
    flush_to_disk(path.parent)
