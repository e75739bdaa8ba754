"""Checks of what the database says about the gateway's work."""

import sqlite3
from collections.abc import Iterator

from sqlalchemy import func, select, text
from sqlalchemy.exc import DatabaseError

from gateway.base import clock
from gateway.base.ids import moment_of
from gateway.base.program import COMMAND
from gateway.base.settings import Settings
from gateway.connectors.linked.store import is_paired
from gateway.core.alerts.queue import count_failing
from gateway.core.jobs import failed_items
from gateway.core.jobs.progress import stalled_jobs
from gateway.core.media.disk import path_of
from gateway.db import nodes
from gateway.db.facts import LAST_BACKUP_AT, read_fact
from gateway.db.tables.accounts import accounts
from gateway.db.tables.events import events
from gateway.db.tables.media import media
from gateway.db.transaction import KEYS, Record, Transaction
from gateway.model.caller import SYSTEM
from gateway.ops.doctor.findings import Finding, ok, problem, warning
from gateway.ops.failures import find_failures
from gateway.ops.metrics.readings import Readings, take_readings
from gateway.webhooks import undelivered

_BACKUP_IS_STALE_AFTER = 7 * clock.DAY
_RESTORE = "Restore a backup into an empty folder."
_DISMISS = "The dashboard's overview can dismiss this."
_STORED = select(media.c.id, media.c.account_id).filter_by(state="stored")


def records(tx: Transaction, *, is_serving: bool) -> list[Finding]:
    if damage := _damage(tx):
        return [problem("Database", f"It is damaged ({damage}). {_RESTORE}")]
    readings = take_readings(tx, SYSTEM)
    found = [ok("Database", "It opens with this key and this release.")]
    if is_serving:
        found.append(_workers(tx))
    found += _job_faults(tx)
    for topic, rows, faults in (
        ("Accounts", readings.accounts, _account_faults(tx.settings, readings)),
        ("Webhooks", readings.webhooks, _webhook_faults(readings, is_serving)),
    ):
        found += list(faults) or [ok(topic, f"{len(rows)}, and none is failing.")]
    return [
        *found,
        *_chatwoot(readings),
        *losses(tx, readings),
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


def _workers(tx: Transaction) -> Finding:
    if count := nodes.count_living(tx, "worker"):
        return ok("Workers", f"{count} running.")
    fix = f"Run `{COMMAND} worker`, or set GATEWAY_WORKERS to 1; the log shows if one crashes."
    return problem("Workers", f"None is running, so nothing is delivered. {fix}")


def _chatwoot(readings: Readings) -> Iterator[Finding]:
    for account in readings.accounts:
        if backlog := readings.chatwoot.get(account.id):
            waiting = f"{account.name} is linked, and its backlog is {backlog.length}."
            if backlog.last_error:
                fix = "Nothing is lost. Save the link to try again at once."
                yield problem("Chatwoot", f"{waiting} {backlog.last_error} {fix}")
            else:
                yield ok("Chatwoot", waiting)


def _job_faults(tx: Transaction) -> Iterator[Finding]:
    for job in stalled_jobs(tx):
        fix = "It is restarted again and again; the log says why it fails."
        yield problem("Jobs", f"{job} has work and makes no progress. {fix}")
    for job, count in failed_items.count_by_job(tx).items():
        last = failed_items.latest(tx, job)
        latest = f"The latest is {last.item}, with {last.error} at {clock.iso(last.last_at)}."
        fix = f'Look for "set aside" in the log, then run `{COMMAND} doctor --dismiss`.'
        yield warning("Jobs", f"Items that {job} set aside: {count:,}. {latest} {fix}")


def _account_faults(settings: Settings, readings: Readings) -> Iterator[Finding]:
    for account in readings.accounts:
        name = f"{account.name} ({account.id})"
        if account.provider == "linked" and account.is_set_up and not _has_store(settings, account):
            fix = "Restore a backup, or log it out and pair it again."
            yield problem("Accounts", f"The credentials of {name} are missing or damaged. {fix}")
        elif account.down_since or account.status == "error":
            since = clock.iso(clock.to_wall(account.down_since) or account.status_since)
            fix = account.last_error or "If it does not come back by itself, connect it again."
            yield problem("Accounts", f"{name} has been down since {since}. {fix}")
        for advice in account.warnings or ():
            yield warning("Accounts", f"{name}: {advice}")
        if account.provider in ("cloud", "instagram") and settings.public_url.startswith("http:"):
            fix = "Set PUBLIC_API_URL to an https:// address that Meta can reach."
            yield warning("Accounts", f"Meta sends webhooks for {name} only over HTTPS. {fix}")


def _has_store(settings: Settings, account: Record) -> bool:
    try:
        return is_paired(settings.account_dir(account.id))
    except sqlite3.DatabaseError:
        return False


def _webhook_faults(readings: Readings, is_serving: bool) -> Iterator[Finding]:
    for webhook in readings.webhooks:
        name, waiting = f"{webhook.name} ({webhook.id})", readings.backlogs[webhook.id].length
        look = f"`{COMMAND} webhooks deliveries {webhook.id}` shows why."
        if webhook.disabled_reason == "excessive_failures":
            fix = "Fix the receiver, turn the webhook on, and resend the missed events."
            yield problem("Webhooks", f"{name} was disabled for failing. {look} {fix}")
        elif webhook.disabled_reason and waiting:
            fix = "Turn it on or delete it; until then, retention keeps their events."
            yield warning("Webhooks", f"{name} is off, with deliveries waiting: {waiting:,}. {fix}")
        elif webhook.failing_since and not webhook.disabled_reason:
            since = clock.iso(clock.to_wall(webhook.failing_since))
            yield warning("Webhooks", f"{name} has been failing since {since}. {look}")
        elif is_serving and readings.lags.get(webhook.id, 0) > clock.MINUTE:
            fix = "Make the receiver answer sooner, or raise GATEWAY_WORKERS."
            yield warning("Webhooks", f"{name} is behind, with {waiting:,} waiting. {fix}")


def losses(tx: Transaction, readings: Readings) -> Iterator[Finding]:
    """What was not delivered, sent or understood, and has not been dismissed."""
    for webhook in readings.webhooks:
        if since := clock.iso(undelivered.since(tx, webhook)):
            yield problem(
                "Webhooks",
                f"{webhook.name} ({webhook.id}) has undelivered events: "
                f"{webhook.undelivered_count:,}. Run `{COMMAND} webhooks recover {webhook.id} "
                f"--since {since}`, or `{COMMAND} webhooks dismiss {webhook.id}`.",
            )
    names = {account.id: f"{account.name} ({account.id})" for account in readings.accounts}
    for found in find_failures(tx):
        if name := names.get(found.account_id):
            latest = f"The latest is {found.newest_id}: {(found.newest_cause or '?').rstrip('.')}."
            yield warning("Accounts", f"{name} has {found.in_words()}. {latest} {_DISMISS}")
    why = f"`{COMMAND} doctor --email ADDRESS` shows why."
    if stuck := count_failing(tx):
        yield problem("Email", f"Alerts that could not be sent: {stuck}. {why}")


def _clock_and_backup(tx: Transaction) -> Iterator[Finding]:
    newest = tx.scalar(select(func.max(events.c.id)))
    if newest and moment_of(newest) > tx.steady + clock.MINUTE:
        when = clock.iso(clock.to_wall(moment_of(newest)))
        yield warning("Clock", f"The latest event is from the future, {when}. Turn on NTP.")
    backed_up_at = int(read_fact(tx, LAST_BACKUP_AT) or 0)
    latest = f"The latest is from {clock.iso(backed_up_at)}." if backed_up_at else "There is none."
    if tx.now - backed_up_at < _BACKUP_IS_STALE_AFTER:
        yield ok("Backup", latest)
    else:
        yield warning("Backup", f"{latest} Run `{COMMAND} backup FILE` every day.")


def _stored_files(tx: Transaction) -> list[Finding]:
    """Compares the data folder with the database, twice, to pass over files in transit."""
    settings, found = tx.settings, []
    folders = [*settings.accounts_dir.glob("acc_*"), *settings.media_dir.glob("acc_*")]
    paths = [*folders, *settings.media_dir.glob("acc_*/med_*")]
    absent = {
        row.id: path
        for row in tx.all(_STORED)
        if not (path := path_of(settings, row.account_id, row.id)).exists()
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
