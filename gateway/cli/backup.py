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
from gateway.ops.backup import archive, exporter, importer
from gateway.ops.backup.archive import Progress

_STANDARD_STREAM = Path("-")
_SECONDS_BETWEEN_LINES = 5

_file_argument = click.argument("file", type=click.Path(allow_dash=True, path_type=Path))
_ask_option = click.option(
    "--ask-passphrase",
    is_flag=True,
    help="Prompt for the passphrase, instead of reading GATEWAY_BACKUP_PASSPHRASE.",
)


@click.command()
@_file_argument
@_ask_option
def backup(file: Path, ask_passphrase: bool) -> None:
    """Back up all data to FILE. The gateway can keep running.

    If FILE is a folder, the backup gets a name with the date and time. `-` is standard output.
    """
    with _command("No backup was made.") as settings:
        passphrase = _ask(confirm=True) if ask_passphrase else settings.backup_passphrase
        if file.is_dir():
            ending = "tar.gz.enc" if passphrase else "tar.gz"
            file /= time.strftime(f"wa-gateway-%Y%m%d-%H%M%S.{ending}", time.gmtime())
        piped = file == _STANDARD_STREAM
        with _showing_progress() as progress:
            output = _standard_output() if piped else exporter.backup_file(file)
            exporter.back_up(settings, output, passphrase, progress)
    where = "standard output" if piped else f"{file} ({decimal(file.stat().st_size)})"
    click.echo(f"Backed up to {where}.", err=piped)
    if not passphrase:
        click.echo(
            "It is not encrypted, and holds the keys to your WhatsApp accounts. Keep it private, "
            "or set GATEWAY_BACKUP_PASSPHRASE.",
            err=True,
        )


@click.command()
@_file_argument
@_ask_option
@click.option(
    "--send-queued",
    is_flag=True,
    help="Send what was queued in the backup, though the old gateway may have sent it since.",
)
def restore(file: Path, ask_passphrase: bool, send_queued: bool) -> None:
    """Restore the backup in FILE into an empty data folder. `-` is standard input."""
    with _command("Nothing was restored.") as settings, _seekable(file) as source:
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
def _seekable(file: Path) -> Iterator[IO[bytes]]:
    """A backup is read twice, so what comes through a pipe is kept in a temporary file."""
    with ExitStack() as stack:
        source = (
            sys.stdin.buffer if file == _STANDARD_STREAM else stack.enter_context(file.open("rb"))
        )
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
