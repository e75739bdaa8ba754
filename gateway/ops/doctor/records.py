"""The list of problems, and the checks of the stored data that only `doctor` makes."""

import sqlite3
from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy import func, select, text
from sqlalchemy.exc import DatabaseError

from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.chatwoot.queue import TASKS
from gateway.connectors.linked.store import is_paired
from gateway.core.media.disk import path_of
from gateway.db import nodes
from gateway.db.facts import LAST_BACKUP_AT, read_fact
from gateway.db.tables.accounts import ACCOUNTS, accounts
from gateway.db.tables.chatwoot import chatwoot_links
from gateway.db.tables.events import events
from gateway.db.tables.media import media
from gateway.db.tables.webhooks import WEBHOOKS
from gateway.db.transaction import KEYS, Transaction
from gateway.ops.doctor.findings import Finding, ok, problem, warning
from gateway.ops.problems.sources import find_problems, in_full

_BACKUP_IS_STALE_AFTER = 7 * clock.DAY
_RESTORE = "Restore a backup into an empty folder."
_STORED = select(media.c.id, media.c.account_id).filter_by(state="stored")


def records(tx: Transaction) -> list[Finding]:
    if damage := _damage(tx):
        return [problem("Database", f"It is damaged ({damage}). {_RESTORE}")]
    found = [Finding(p.kind.level, p.kind.topic, " ".join(in_full(p))) for p in find_problems(tx)]
    found += _lost_credentials(tx)
    faulty = {each.topic for each in found if each.level != "ok"}
    return [
        ok("Database", "It opens with this key and this release."),
        *(each for each in _at_work(tx) if each.topic not in faulty),
        *found,
        *_clock_and_backup(tx),
        *_stored_files(tx),
    ]


def _damage(tx: Transaction) -> str | None:
    if tx.settings.sqlite_path is None:
        return None
    try:
        verdict: str = tx.scalar(text("PRAGMA quick_check(1)"))
    except DatabaseError as error:
        return str(error.orig)
    return None if verdict == "ok" else verdict.rpartition("\n")[2]


def _at_work(tx: Transaction) -> Iterator[Finding]:
    """What is said of a topic that has no problem."""
    if count := nodes.count_living(tx, "worker"):
        yield ok("Workers", f"{count} running.")
    yield ok("Accounts", f"{len(tx.all(ACCOUNTS))}, and none is failing.")
    yield ok("Webhooks", f"{len(tx.all(WEBHOOKS))}, and none is failing.")
    for account in tx.all(ACCOUNTS.join(chatwoot_links)):
        waiting = TASKS.backlog(tx, account_id=account.id).length
        yield ok("Chatwoot", f"{account.name} is linked, and its backlog is {waiting}.")


def _lost_credentials(tx: Transaction) -> Iterator[Finding]:
    for account in tx.all(ACCOUNTS.filter_by(provider="linked", is_set_up=True)):
        with suppress(sqlite3.DatabaseError):
            if is_paired(tx.settings.account_dir(account.id)):
                continue
        what = f"The credentials of {account.name} ({account.id}) are missing or damaged."
        yield problem("Accounts", f"{what} Restore a backup, or log it out and pair it again.")


def _clock_and_backup(tx: Transaction) -> Iterator[Finding]:
    newest = tx.scalar(select(func.max(events.c.id)))
    if newest and moment_of(newest) > tx.steady + clock.MINUTE:
        when = clock.iso(clock.to_wall(moment_of(newest)))
        yield warning("Clock", f"The latest event is from the future, {when}. Turn on NTP.")
    backed_up_at = int(read_fact(tx, LAST_BACKUP_AT) or 0)
    latest = f"The latest is from {clock.iso(backed_up_at)}." if backed_up_at else "There is none."
    if tx.now - backed_up_at < _BACKUP_IS_STALE_AFTER:
        yield ok("Backup", latest)
    elif not tx.settings.backup_to:
        yield warning("Backup", f"{latest} Set GATEWAY_BACKUP_TO, and one is made every day.")


def _stored_files(tx: Transaction) -> list[Finding]:
    """Compares the data folder with the database, twice, to pass over files in transit."""
    settings, found = tx.settings, []
    folders = [*settings.accounts_dir.glob("acc_*"), *settings.media_dir.glob("acc_*")]
    paths = [*folders, *settings.media_dir.glob("acc_*/med_*")]
    absent = {
        row.id: path
        for row in tx.all(_STORED)
        if settings.media_store == "disk"
        and not (path := path_of(settings, row.account_id, row.id)).exists()
    }
    known = {*tx.scalars(select(accounts.c.id)), *tx.scalars(select(media.c.id))}
    if unknown := [path for path in paths if path.name not in known and path.exists()]:
        what = f"Files and folders that the database does not know: {len(unknown):,}"
        fix = "The database may be an older copy. If it is the right one, delete them."
        found.append(warning("Files", f"{what}, such as {unknown[0]}. {fix}"))
    if missing := tx.among(_STORED.where(media.c.id.in_(KEYS)), absent):
        what = f"Files that are missing from the media folder: {len(missing):,}"
        fix = "Check that its disk is mounted, or copy them from a backup."
        found.append(warning("Files", f"{what}, such as {absent[missing[0].id]}. {fix}"))
    return found
