"""`backup` and `restore`."""

import os
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import IO

import click
from rich import progress as rich
from rich.console import Console
from rich.filesize import decimal
from sqlalchemy.exc import DBAPIError

from gateway.base import clock
from gateway.base.errors import GatewayError, StartupError
from gateway.base.logs import configure_logs
from gateway.base.program import COMMAND
from gateway.base.settings import Settings, backup_passphrase, load_settings
from gateway.ops.backup import archive, exporter, importer, places
from gateway.ops.backup.archive import Progress
from gateway.ops.backup.daily import OLDER_ONES_STAY

_SECONDS_BETWEEN_LINES = 5

_ask_option = click.option(
    "--ask-passphrase",
    is_flag=True,
    help="Prompt for the passphrase, instead of reading GATEWAY_BACKUP_PASSPHRASE.",
)


@click.command()
@click.argument("file", type=click.Path(allow_dash=True), required=False)
@_ask_option
def backup(file: str | None, ask_passphrase: bool) -> None:
    """Back up all data to FILE. The gateway can keep running.

    If FILE is a folder, or ends in a slash, the backup gets a name with the date and time. `-` is
    standard output, and `s3` is the bucket. Without FILE, this makes the daily backup now: it goes
    to GATEWAY_BACKUP_TO, where older ones are then removed.
    """
    with _command("No backup was made.") as settings:
        passphrase = _ask(confirm=True) if ask_passphrase else settings.backup_passphrase
        with _showing_progress() as progress:
            if file is None or file.lower() == "s3":
                where = _to_place(settings, file and "s3", passphrase, progress)
            else:
                where = _to_file(settings, file, passphrase, progress)
    click.echo(f"Backed up to {where}.", err=file == "-")
    if settings.media_store == "s3":
        click.echo("The files that are in the bucket are not copied into a backup.", err=True)
    if not passphrase:
        click.echo(
            "It is not encrypted, and holds the keys to your WhatsApp accounts. Keep it private, "
            "or set GATEWAY_BACKUP_PASSPHRASE.",
            err=True,
        )


@click.command()
@click.argument("file", type=click.Path(allow_dash=True))
@_ask_option
@click.option(
    "--send-queued",
    is_flag=True,
    help="Send what was queued in the backup, though the old gateway may have sent it since.",
)
def restore(file: str, ask_passphrase: bool, send_queued: bool) -> None:
    """Restore the backup in FILE into an empty data folder. `-` is standard input.

    `s3` is the newest backup in the bucket, and `s3:NAME` is the one of that name.
    """
    with _command("Nothing was restored.") as settings, _seekable(settings, file) as source:
        passphrase = settings.backup_passphrase
        if ask_passphrase or (not passphrase and archive.is_encrypted(source) and os.isatty(0)):
            passphrase = _ask(confirm=False)
        with _showing_progress() as progress:
            restored = importer.restore(
                settings, source, passphrase, progress, send_queued=send_queued
            )
    click.echo(
        f"Restored the backup of {clock.iso(restored.created_at)} into {settings.data_dir}. "
        f"Accounts: {restored.accounts}."
    )
    if restored.queued_sends:
        outcome = (
            "They are sent unless they have expired, even if the old gateway has sent them since."
            if send_queued
            else "The old gateway may have sent them since, so they now have the status unknown. "
            "To send them, restore again with --send-queued."
        )
        click.echo(f"Messages that were queued in the backup: {restored.queued_sends}. {outcome}")
    click.echo(f"Make sure that the old gateway is stopped, then run `{COMMAND} serve`.")


def _to_file(settings: Settings, typed: str, passphrase: str | None, progress: Progress) -> str:
    if typed == "-":
        exporter.back_up(settings, _standard_output(), passphrase, progress)
        return "standard output"
    if typed.lower().startswith("s3:"):
        raise StartupError("Write just `s3`. The backup gets its own name in GATEWAY_S3_BUCKET.")
    path = Path(typed)
    if typed.endswith(("/", "/.")) or path.is_dir():
        path.mkdir(parents=True, exist_ok=True)
        path /= places.new_name(passphrase)
    danger = places.danger_of(settings, path)
    exporter.back_up(settings, exporter.backup_file(path), passphrase, progress, danger)
    warning = f". It lies {danger}, so move it to another place" if danger else ""
    return f"{path} ({decimal(path.stat().st_size)}){warning}"


def _to_place(
    settings: Settings, typed: str | None, passphrase: str | None, progress: Progress
) -> str:
    if not (to := typed or settings.backup_to):
        raise StartupError("Give a file, a folder or s3, or set GATEWAY_BACKUP_TO.")
    if to == "s3" and not passphrase:
        raise StartupError("A backup to s3 is encrypted. Set GATEWAY_BACKUP_PASSPHRASE.")
    owner, name = exporter.installation_id(settings), places.new_name(passphrase)
    place = places.InBucket(settings, owner) if to == "s3" else places.Folder(Path(to), owner)
    output = place.new(name, lambda file: importer.check(file, passphrase, progress))
    danger = None if to == "s3" else places.danger_of(settings, Path(place.address(name)))
    exporter.back_up(settings, output, passphrase, progress, danger)
    if typed is None:
        try:
            place.remove_older(name, settings.backup_keep)
        except (OSError, GatewayError) as error:
            raise click.ClickException(f"{OLDER_ONES_STAY} {error}") from None
    return place.address(name)


@contextmanager
def _command(on_failure: str) -> Iterator[Settings]:
    os.umask(0o077)
    # As on Ctrl-C, so that the unencrypted copies are cleared away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        settings = load_settings()
        configure_logs(settings)
        yield settings
    except OSError as error:
        path = str(error.filename or "").removesuffix(".partial")
        cause = f"{path}: {error.strerror}" if path else error.strerror or error
        raise click.ClickException(f"{cause}. {on_failure}") from None
    except (sqlite3.Error, DBAPIError) as error:
        fault = getattr(error, "orig", error)
        raise click.ClickException(f"A database failed ({fault}). {on_failure}") from None
    except (StartupError, GatewayError) as error:
        raise click.ClickException(f"{error} {on_failure}") from None


def _ask(*, confirm: bool) -> str:
    """Without spaces at its ends, like a setting."""
    typed = click.prompt("Passphrase", hide_input=True, confirmation_prompt=confirm, err=True)
    try:
        return backup_passphrase(typed.strip())
    except ValueError as error:
        raise StartupError(f"Passphrase: {error}") from None


@contextmanager
def _standard_output() -> Iterator[IO[bytes]]:
    if sys.stdout.isatty():
        raise StartupError("Standard output is a terminal. Redirect it, or give a file's name.")
    yield sys.stdout.buffer
    sys.stdout.buffer.flush()


@contextmanager
def _seekable(settings: Settings, file: str) -> Iterator[IO[bytes]]:
    """A backup is read twice, so what comes through a pipe is kept in a temporary file."""
    with ExitStack() as stack:
        if file.partition(":")[0].lower() == "s3":
            importer.require_empty(settings)
            source = stack.enter_context(places.from_bucket(settings, file[3:]))
        else:
            source = sys.stdin.buffer if file == "-" else stack.enter_context(Path(file).open("rb"))
        if source.seekable():
            yield source
        else:
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source, copy)
            yield copy


@contextmanager
def _showing_progress() -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line for each step, and one every few seconds."""
    console = Console(stderr=True)
    bars = rich.Progress(
        rich.TextColumn("{task.description}"),
        rich.BarColumn(),
        rich.DownloadColumn(),
        rich.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task, last_step, last_line_at = bars.add_task("Starting", total=None), "", 0.0

    def show(step: str, done: int, total: int | None) -> None:
        nonlocal last_step, last_line_at
        is_new, last_step = step != last_step, step
        bars.update(task, description=step, completed=done, total=total)
        if not console.is_terminal and (
            is_new or time.monotonic() - last_line_at > _SECONDS_BETWEEN_LINES
        ):
            last_line_at = time.monotonic()
            share = f": {min(done / total, 1):.0%} of {decimal(total)}" if total else ""
            click.echo(step + ("" if is_new else share), err=True)

    with bars if console.is_terminal else nullcontext():
        yield show
