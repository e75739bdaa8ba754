"""`neonize`: the client library of linked accounts."""

from collections.abc import Iterator
from contextlib import contextmanager

import click

from gateway.base.errors import StartupError
from gateway.base.program import COMMAND
from gateway.base.settings import Settings, load_settings
from gateway.connectors.linked.installs import in_use
from gateway.connectors.linked.library_check import unfamiliar
from gateway.ops.doctor.machine import without_gate
from gateway.ops.neonize import update as updating

_RESTART = "Restart the gateway."


@click.group()
def neonize() -> None:
    """Upgrade the WhatsApp client of linked accounts, or undo an upgrade."""


@neonize.command()
@click.argument("version_or_wheel", required=False)
def update(version_or_wheel: str | None) -> None:
    """Install the newest neonize, or the version that you give.

    It is used only if it passes an offline check.
    """
    with _settings() as settings:
        done = updating.update(settings, version_or_wheel)
        if done is None:
            click.echo(f"Accounts already use {in_use(settings.data_dir)}. Nothing was changed.")
            return
    install, report = done
    click.echo(f"Installed and checked {install}. {_RESTART}")
    if report.missing_for_gate:
        click.echo(f"Warning: {without_gate(report.missing_for_gate)}")
    elif report.new_to_gate:
        click.echo(f"Warning: {unfamiliar(report.new_to_gate)}")
    click.echo(f"To go back: {COMMAND} neonize undo")


@neonize.command()
def undo() -> None:
    """Go back to the neonize from before the last update."""
    with _settings() as settings:
        click.echo(f"Back to {updating.undo(settings)}. Restart the gateway.")


@contextmanager
def _settings() -> Iterator[Settings]:
    try:
        yield load_settings()
    except (StartupError, OSError) as error:
        raise click.ClickException(str(error)) from None
