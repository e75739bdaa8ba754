"""Binds a data folder and a database to each other, by the installation's id.

Each holds half of an installation. With a wrong other half, accounts would seem to be gone or
unpaired, and new work would be stored where the next start does not look.
"""

import sqlite3
from collections.abc import Collection
from contextlib import closing, suppress
from pathlib import Path

import structlog
from sqlalchemy import select

from gateway.base.errors import StartupError
from gateway.base.files import write_whole
from gateway.base.postgres_url import parse_postgres_url
from gateway.base.program import COMMAND
from gateway.base.settings import Settings
from gateway.db.facts import (
    FOLDER_BOUND,
    INSTALLATION_ID,
    MEDIA_IN_BUCKET,
    MOVED_TO,
    MOVING_TO,
    read_fact,
    write_fact,
)
from gateway.db.tables.access import audit_entries
from gateway.db.tables.accounts import NOT_DELETED, accounts
from gateway.db.tables.media import media
from gateway.db.transaction import KEYS, Transaction

log = structlog.get_logger()

ID_FILE, KEY_FILE = "installation.id", "secret.key"
ALL_FILES, MEDIA_FILES = ("accounts", "media"), ("media",)

_UNCHANGED = "Nothing was changed."
# For each folder: the accounts that have files in it. Every release has these columns.
_OWNERS = {
    "accounts": select(accounts.c.id).filter_by(provider="linked", is_set_up=True),
    "media": select(media.c.account_id).filter_by(state="stored"),
}


def database_name(settings: Settings) -> str:
    """Without any password."""
    if settings.sqlite_path:
        return str(settings.sqlite_path)
    return str(parse_postgres_url(str(settings.database_url)))


def folder_id(settings: Settings) -> str | None:
    return read_if_present(settings.data_dir / ID_FILE) or None


def read_if_present(path: Path) -> str | None:
    try:
        return path.read_text(errors="replace").strip()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise StartupError(
            f"Cannot read {path} ({error.strerror}). Run as the user who owns it."
        ) from None


def require_unused_folder(settings: Settings) -> None:
    """For a database that is empty, or not there."""
    if trace := _trace_of_use(settings):
        state = "is empty" if settings.sqlite_path is None else "is missing or empty"
        raise StartupError(
            f"The data folder {settings.data_dir} belongs to an installation ({trace}), but the "
            f"database {database_name(settings)} {state}. {_UNCHANGED} {_url_advice(settings)} "
            "To start again or to restore a backup, set GATEWAY_DATA_DIR to an empty folder."
        )


def require_same_installation(tx: Transaction, needs: Collection[str]) -> None:
    """`needs` names the folders whose files this process uses. Only reads."""
    settings, ours, theirs = tx.settings, read_fact(tx, INSTALLATION_ID), folder_id(tx.settings)
    if theirs == ours:
        return
    if fault := f"belongs to installation {theirs}" if theirs else _mismatch(tx, needs):
        raise StartupError(
            f"The database {database_name(settings)} is that of installation {ours}, but the data "
            f"folder {settings.data_dir} {fault}. {_UNCHANGED} {_url_advice(settings)} Or set "
            "GATEWAY_DATA_DIR to the database's folder, and check that its disk is mounted. If "
            f"the two do belong together, or the folder is lost, write {ours} into "
            f"{settings.data_dir / ID_FILE}."
        )


def require_files(tx: Transaction, needs: Collection[str]) -> None:
    """A folder with none of the files that the database lists is probably not mounted yet."""
    if tx.settings.media_store == "disk" and _has_files_in_bucket(tx):
        raise StartupError(
            f"This installation's files are in a bucket. {_UNCHANGED} Set GATEWAY_MEDIA_STORE=s3 "
            f"and the GATEWAY_S3 settings, or copy the bucket's media into {tx.settings.media_dir}."
        )
    for name in _on_disk(tx.settings, needs):
        if not _account_folders(tx.settings, [name]) and (owner := _an_owner(tx, name)):
            folder = tx.settings.data_dir / name
            raise StartupError(
                f"{folder} is empty, but accounts have files there. {_UNCHANGED} Mount its disk, "
                f"and start again. If they are lost for good, make the folder {folder / owner}."
            )


def _has_files_in_bucket(tx: Transaction) -> bool:
    if not read_fact(tx, MEDIA_IN_BUCKET):
        return False
    oldest = select(media.c.account_id, media.c.id).filter_by(state="stored")
    some = tx.all(oldest.order_by(media.c.stored_at).limit(20))
    return bool(some) and not any(tx.settings.media_dir.joinpath(*each).exists() for each in some)


def _on_disk(settings: Settings, names: Collection[str]) -> list[str]:
    return [name for name in names if name != "media" or settings.media_store == "disk"]


def _an_owner(tx: Transaction, name: str) -> str | None:
    owners = _OWNERS[name]
    living = owners.where(
        owners.selected_columns[0].in_(select(accounts.c.id).where(NOT_DELETED).correlate(None))
    )
    owner: str | None = tx.scalar(living.limit(1))
    return owner


def make_account_folders(tx: Transaction) -> None:
    """After a restore, whose backup may lack files that were lost before it."""
    for name in ALL_FILES:
        if owner := _an_owner(tx, name):
            (tx.settings.data_dir / name / owner).mkdir(parents=True, exist_ok=True)


def require_not_moved(tx: Transaction) -> None:
    back = f"To keep using this file, run `{COMMAND} move-database --undo`."
    if target := read_fact(tx, MOVED_TO):
        raise StartupError(
            f"{database_name(tx.settings)} was moved to {target}, and is out of date. "
            f"Set GATEWAY_DATABASE_URL to that database. {back}"
        )
    if target := read_fact(tx, MOVING_TO):
        raise StartupError(
            f"The move of {database_name(tx.settings)} to {target} was interrupted. "
            f"Run `{COMMAND} move-database` with that URL again. {back}"
        )


def bind(tx: Transaction) -> None:
    """Once the id is committed, and the checks above have passed."""
    settings, ours = tx.settings, str(read_fact(tx, INSTALLATION_ID))
    try:
        if settings.sqlite_path is None:
            _mark_old_copy(settings, ours)
        if folder_id(settings) is None:
            write_whole(settings.data_dir / ID_FILE, f"{ours}\n")
    except (OSError, sqlite3.Error) as error:  # A full disk must not stop the start.
        log.warning("data folder not bound to its database yet", cause=str(error))
    else:
        if not read_fact(tx, FOLDER_BOUND):
            write_fact(tx, FOLDER_BOUND, "yes")


def id_in_sqlite(path: Path) -> str | None:
    """None unless the file is a gateway's database."""
    with suppress(sqlite3.Error), closing(_open_existing(path)) as db:
        for (value,) in db.execute("SELECT value FROM facts WHERE name = ?", [INSTALLATION_ID]):
            return str(value)
    return None


def _mismatch(tx: Transaction, needs: Collection[str]) -> str | None:
    """A folder with no id is judged by its files.

    It may be from release 0.1.0, or on another box that shares only `accounts/` and `media/`.
    """
    settings = tx.settings
    if not needs:
        return None
    if found := _account_folders(settings, needs):
        known = select(accounts.c.id).where(accounts.c.id.in_(KEYS))
        deleted = select(audit_entries.c.id).where(audit_entries.c.target_id.in_(KEYS))
        if not (tx.among(known, found) or tx.among(deleted, found)):
            return f"holds the files of other accounts, such as {min(found)}"
    if settings.sqlite_path == _default_database(settings):
        return None
    for name in _on_disk(settings, needs):
        if not _account_folders(settings, [name]) and (owner := tx.scalar(_OWNERS[name].limit(1))):
            return f"lacks the files of its accounts, such as {name}/{owner}"
    if found or needs != ALL_FILES:
        return None
    other = id_in_sqlite(_default_database(settings))
    if other not in (None, read_fact(tx, INSTALLATION_ID)) and not tx.first(select(accounts.c.id)):
        return f"holds the database of installation {other}"
    if read_fact(tx, FOLDER_BOUND) and not settings.is_shareable:
        return f"has no {ID_FILE}"
    return None


def _trace_of_use(settings: Settings) -> str | None:
    if known := folder_id(settings) or id_in_sqlite(_default_database(settings)):
        return known
    if found := _account_folders(settings, ALL_FILES):
        return f"it holds the files of {min(found)}"
    if (settings.data_dir / KEY_FILE).exists():
        return f"it holds {KEY_FILE}"
    if settings.lock_file.exists() and settings.lock_file.stat().st_size:
        return "it has been served before"
    return None


def _account_folders(settings: Settings, names: Collection[str]) -> set[str]:
    return {path.name for name in names for path in settings.data_dir.glob(f"{name}/acc_*")}


def _mark_old_copy(settings: Settings, ours: str) -> None:
    """Release 0.1.0 left the SQLite file unmarked when it moved it."""
    if id_in_sqlite(path := _default_database(settings)) == ours:
        with closing(_open_existing(path)) as db, db:
            mark = "INSERT OR IGNORE INTO facts (name, value) VALUES (?, ?)"
            db.execute(mark, [MOVED_TO, database_name(settings)])


def _open_existing(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)


def _default_database(settings: Settings) -> Path:
    return settings.data_dir / "gateway.db"


def _url_advice(settings: Settings) -> str:
    if settings.database_url is None:
        return "GATEWAY_DATABASE_URL is not set: set it to this folder's database."
    return "Correct GATEWAY_DATABASE_URL, or unset it if this folder's database is gateway.db."
