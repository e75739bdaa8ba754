"""Opens an installation: its data folder, secret key and database."""

import asyncio
import fcntl
import os
import secrets
import sqlite3
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Sequence
from contextlib import aclosing, asynccontextmanager, contextmanager

from sqlalchemy.exc import DBAPIError

from gateway.base.errors import StartupError, Unavailable
from gateway.base.files import write_whole
from gateway.base.ids import new_id
from gateway.base.keys import Keys
from gateway.base.program import COMMAND
from gateway.base.settings import Settings
from gateway.db import migrate, steady_time
from gateway.db.damage import Damaged
from gateway.db.database import FAIL_FAST_SECONDS, LOCK_TIMED_OUT, Database, sql_state
from gateway.db.facts import INSTALLATION_ID, KEY_FINGERPRINT, read_fact, write_fact
from gateway.db.transaction import Transaction
from gateway.ops import binding
from gateway.ops.binding import KEY_FILE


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
            f"Choose a folder that this user owns, or give it to uid {os.getuid()}: "
            f"`chown -R {os.getuid()} FOLDER`, on the host if it is mounted from there."
        ) from None


@contextmanager
def serving_alone(settings: Settings) -> Iterator[None]:
    """Refuses a second `serve` on this folder, unless database and Redis are both outside it."""
    kind = fcntl.LOCK_SH if settings.is_shareable else fcntl.LOCK_EX
    with settings.lock_file.open("ab") as lock:
        try:
            fcntl.flock(lock, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StartupError(
                f"Another gateway is already serving {settings.data_dir}. Stop it, or set "
                f"GATEWAY_DATA_DIR to another folder. For more workers, run `{COMMAND} worker`."
            ) from None
        yield


@asynccontextmanager
async def open_database(
    settings: Settings,
    *,
    set_up: bool = False,
    any_age: bool = False,
    even_if_moved: bool = False,
    trust_clock: bool = False,
    needs: Collection[str] = (),
) -> AsyncIterator[Database]:
    """With `set_up`, creates or migrates it first. Raises StartupError.

    With `any_age`, one from an earlier release is opened as it is. `needs` names the folders
    whose files the caller uses.
    """
    key_file = settings.data_dir / KEY_FILE
    stored = stored_secret(settings)
    secret = stored or secrets.token_hex(32)
    path = settings.sqlite_path
    if path and not path.exists():
        binding.require_unused_folder(settings)
        if not set_up:
            raise _not_set_up(settings)

    def check(tx: Transaction) -> None:
        if migrate.stored_revision(tx) and read_fact(tx, INSTALLATION_ID):
            if not even_if_moved:
                binding.require_not_moved(tx)
            binding.require_same_installation(tx, binding.ALL_FILES if set_up else needs)
            if not (check_key(tx) or set_up):
                raise _not_set_up(settings)
        else:
            binding.require_unused_folder(settings)
            if not set_up:
                raise _not_set_up(settings)
        # Someone who restores or upgrades is watching the machine, whose clock has had its time.
        is_watched = trust_clock or not migrate.is_current(tx)
        if set_up:
            migrate.upgrade(tx)
            if not read_fact(tx, INSTALLATION_ID):
                write_fact(tx, INSTALLATION_ID, new_id("comp"))
        elif not (any_age or migrate.is_current(tx)):
            raise _not_set_up(settings)
        steady_time.join(tx, trust_clock=is_watched)
        if set_up:
            steady_time.record(tx, just_joined=True)

    def check_key(tx: Transaction) -> bool:
        """Returns whether the database has a key yet."""
        expected = read_fact(tx, KEY_FINGERPRINT)
        if expected not in (None, _fingerprint(tx.keys)):
            problem = "is not the one" if stored else "is missing: none is set, and one is"
            raise StartupError(
                f"The secret key {problem} needed to read the secrets in "
                f"{binding.database_name(settings)}. Check GATEWAY_DATABASE_URL and "
                "GATEWAY_DATA_DIR. If they are right, set GATEWAY_SECRET_KEY to the key that the "
                f"database was made with, or put back {key_file}."
            )
        return expected is not None

    def store_key_and_bind(tx: Transaction) -> None:
        """After the first commit: a crash must not leave a used folder with an empty database."""
        if not check_key(tx):
            if not stored:
                write_whole(key_file, f"{secret}\n")
            write_fact(tx, KEY_FINGERPRINT, _fingerprint(tx.keys))
        binding.bind(tx)

    async with aclosing(connect(settings, Keys(secret))) as db:
        db.load_subscribers = _load_subscribers
        try:
            if set_up:
                await _write_retrying(db, check)
                await _write_retrying(db, store_key_and_bind)
            else:
                await db.read(check)
        except Damaged as error:
            raise StartupError(error.message) from None
        except Unavailable as error:
            cause = getattr(error.__cause__, "orig", error.__cause__)
            raise StartupError(
                f"The database cannot be used ({cause}). Check GATEWAY_DATABASE_URL and the disk."
            ) from None
        yield db


def _load_subscribers() -> Sequence[object]:
    """They bring most of the gateway with them, which would slow `wa-gateway token` by a third."""
    from gateway.ops.subscribers import SUBSCRIBERS

    return SUBSCRIBERS


async def _write_retrying(db: Database, work: Callable[[Transaction], None]) -> None:
    """Waits out another process's migration, or a backup that holds a table."""
    while True:
        try:
            return await db.write(work)
        except Unavailable as error:
            if sql_state(error.__cause__) != LOCK_TIMED_OUT:
                raise
        await asyncio.sleep(2 * FAIL_FAST_SECONDS)


def _fingerprint(keys: Keys) -> str:
    return keys.derive("fingerprint").hex()


def stored_secret(settings: Settings) -> str | None:
    return settings.secret_key or binding.read_if_present(settings.data_dir / KEY_FILE)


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
        f"There is no up-to-date database at {where}. Start `{COMMAND} serve` once, "
        "or set GATEWAY_DATA_DIR to the folder that it uses."
    )
