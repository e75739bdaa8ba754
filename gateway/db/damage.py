"""Notices a damaged SQLite file, and tells every process through a file beside it.

That file is empty while `serve` runs, and after an unclean stop. It names damage once it is found.
"""

import asyncio
import sqlite3
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

import structlog

from gateway.base.errors import StartupError, Unavailable
from gateway.base.program import COMMAND

log = structlog.get_logger()

CODES = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# The start waits for the first part of a check. The rest runs beside the gateway.
_START_SECONDS, _CHECK_SECONDS = 3, 300
RESTORE = f"Stop the gateway, and restore a backup into an empty folder with `{COMMAND} restore`."


class Damaged(Unavailable):
    def __init__(self, damage: str) -> None:
        super().__init__("STORAGE_UNAVAILABLE", f"The database is damaged ({damage}). {RESTORE}")
        self.damage = damage


def known(path: Path | None) -> Damaged | None:
    with suppress(OSError):
        if path and (damage := _state_file(path).read_text()):
            return Damaged(damage)
    return None


def record(path: Path, damage: str) -> Damaged:
    if not known(path):
        log.error(Damaged(damage).message)
        with suppress(OSError):
            _state_file(path).write_text(damage)
    return Damaged(damage)


@asynccontextmanager
async def checked(path: Path | None) -> AsyncIterator[None]:
    """Around all that `serve` does with the file. Raises StartupError for damage found in time."""
    if path is None:
        yield
        return
    state, is_checked, stopping = _state_file(path), threading.Event(), threading.Event()
    # A copy of a running gateway's folder has these too.
    if path.exists() and (state.exists() or path.with_name(f"{path.name}-wal").exists()):
        checking = threading.Thread(target=_check, args=(path, is_checked, stopping), daemon=True)
        checking.start()
        await asyncio.to_thread(checking.join, _START_SECONDS)
        if not checking.is_alive() and (damage := known(path)):
            raise StartupError(damage.message)
    else:
        is_checked.set()
    with suppress(OSError):  # A full disk must not stop the start.
        state.touch()
    try:
        yield
    except Damaged as error:
        raise StartupError(error.message) from None
    finally:
        stopping.set()
        if is_checked.is_set() and not known(path):
            state.unlink(missing_ok=True)


def _check(path: Path, is_checked: threading.Event, stopping: threading.Event) -> None:
    deadline = time.monotonic() + _CHECK_SECONDS
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True)) as db:
            db.set_progress_handler(lambda: stopping.is_set() or time.monotonic() > deadline, 10**6)
            (verdict,) = db.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.Error as error:
        if error.sqlite_errorcode & 0xFF not in CODES:
            log.warning(f"database not checked whole; `{COMMAND} doctor` does it", why=str(error))
            return
        verdict = str(error)
    if verdict == "ok":
        with suppress(OSError):  # It may have been repaired.
            _state_file(path).write_text("")
        is_checked.set()
    else:
        record(path, verdict.rpartition("\n")[2])


def _state_file(path: Path) -> Path:
    return path.with_name(f"{path.name}-state")
