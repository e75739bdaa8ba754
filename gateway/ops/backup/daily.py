"""The daily backup: when it is due, and what is wrong with the backups."""

import asyncio
import hmac
import sys
from collections.abc import Iterator
from contextlib import suppress

import msgspec
import structlog
from msgspec import Struct

from gateway.base import clock
from gateway.base.errors import Unavailable
from gateway.base.program import COMMAND
from gateway.core.alerts.problems import Kind, Problem, look_for_problems
from gateway.db.database import Database
from gateway.db.facts import DAILY_BACKUP, LAST_BACKUP_AT, UNSAFE_BACKUP, read_fact, write_fact
from gateway.db.transaction import Transaction

log = structlog.get_logger()

OLDER_ONES_STAY = "The backup was made, but older ones stay."
_AFTER_A_FAILURE, _LEASE = 15 * clock.MINUTE, 30 * clock.SECOND
_LONGEST_SECONDS = 12 * 3600
_OVERDUE_AFTER = clock.DAY + 6 * clock.HOUR
_FAILED = Kind("backup_failed", "Backup", "problem")
_OVERDUE = Kind("backup_overdue", "Backup", "problem", "at once")
_UNSAFE = Kind("backup_unsafe", "Backup", "warning")


class Daily(Struct):
    """Its times are steady ones."""

    # Of the settings that it was made with. With other settings, a backup is due at once.
    digest: str
    # Of the last success, or else of the first try.
    since: int
    # The next try, or the end of the lease of the one that runs.
    due_at: int = 0
    error: str | None = None


def due(tx: Transaction) -> list[tuple[str, int]]:
    return [("daily", state_of(tx).due_at)] if tx.settings.backup_to else []


async def back_up_if_due(db: Database) -> int | None:
    """In a process of its own, whose memory and failures are not the worker's."""
    if await db.write(_claim):
        command = (sys.executable, "-P", "-m", "gateway", "backup")
        pipes = {"stdout": asyncio.subprocess.DEVNULL, "stderr": asyncio.subprocess.PIPE}
        process = await asyncio.create_subprocess_exec(*command, **pipes)  # type: ignore[arg-type]
        said = asyncio.create_task(asyncio.wait_for(process.communicate(), _LONGEST_SECONDS))
        try:
            while not (await asyncio.wait([said], timeout=5))[0]:
                with suppress(Unavailable):
                    await db.write_unflushed(_store_due, _LEASE)
        finally:
            said.cancel()
            with suppress(ProcessLookupError):
                process.terminate()
        output = b"" if said.exception() else said.result()[1]
        cause = output.decode(errors="replace").partition("Error: ")[2].strip()[:500]
        fault = None if process.returncode == 0 else cause or "It was stopped, or took too long."
        await db.write(_record, fault)
    return min((due_at for _, due_at in await db.read(due)), default=None)


def backup_problems(tx: Transaction) -> Iterator[Problem]:
    state, by_hand = state_of(tx), f"To see why, run `{COMMAND} backup`."
    if tx.settings.backup_to and _was_made(state.error):
        fix = "Allow the gateway to delete there. It tries again after the next backup."
        yield Problem("", "", _FAILED, "Old backups cannot be removed", fix, state.error)
    elif tx.settings.backup_to and state.error:
        fix = "Mend the cause. The gateway tries again every 15 minutes, and after new settings."
        yield Problem("", "", _FAILED, "The daily backup failed", fix, state.error)
    elif tx.settings.backup_to and tx.steady - state.since > _OVERDUE_AFTER:
        yield Problem("", "", _OVERDUE, "The daily backup is overdue", by_hand, since=state.since)
    has_a_safe_one = tx.now - int(read_fact(tx, LAST_BACKUP_AT) or 0) < _OVERDUE_AFTER
    if (where := read_fact(tx, UNSAFE_BACKUP)) and not has_a_safe_one:
        fix = "It would be lost with the data. Set GATEWAY_BACKUP_TO to s3, or to another disk."
        yield Problem("", "", _UNSAFE, f"The latest backup lies only {where}", fix)


def state_of(tx: Transaction) -> Daily:
    settings, stored = tx.settings, read_fact(tx, DAILY_BACKUP)
    used = [
        settings.backup_to,
        settings.backup_passphrase,
        settings.backup_to == "s3" and settings.s3,
    ]
    digest = hmac.digest(tx.keys.derive("backup"), msgspec.json.encode(used), "sha256").hex()
    state = msgspec.json.decode(stored, type=Daily) if stored else None
    return state if state and state.digest == digest else Daily(digest, tx.steady)


def store(tx: Transaction, state: Daily) -> None:
    write_fact(tx, DAILY_BACKUP, msgspec.json.encode(state).decode())


def _claim(tx: Transaction) -> bool:
    if is_due := any(due_at <= tx.steady for _, due_at in due(tx)):
        _store_due(tx, _LEASE)
    return is_due


def _store_due(tx: Transaction, wait: int) -> None:
    store(tx, msgspec.structs.replace(state_of(tx), due_at=tx.steady + wait))


def _record(tx: Transaction, fault: str | None) -> None:
    state = state_of(tx)
    # Trying again soon would add a backup each time, to a place that lets none go.
    if fault and not _was_made(fault):
        log.error("backup failed", cause=fault)
        store(tx, Daily(state.digest, state.since, tx.steady + _AFTER_A_FAILURE, fault))
    else:
        store(tx, Daily(state.digest, tx.steady, tx.steady + clock.DAY, fault))
    look_for_problems(tx)


def _was_made(fault: str | None) -> bool:
    return fault is not None and fault.startswith(OLDER_ONES_STAY)
