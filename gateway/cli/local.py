"""Commands that work on the data folder itself: `token` and `admin`."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

import click

from gateway.base.errors import GatewayError, StartupError
from gateway.base.settings import load_settings
from gateway.core.access import admins
from gateway.core.access.login import local_admin_jwt
from gateway.db.database import Database
from gateway.model.caller import SYSTEM
from gateway.ops.installation import open_database

T = TypeVar("T")

_ask_option = click.option(
    "--ask-password", is_flag=True, help="Type the password, in place of having one made."
)


def on_database(work: Callable[[Database], Awaitable[T]], *, even_if_moved: bool = False) -> T:
    async def run() -> T:
        async with open_database(load_settings(), even_if_moved=even_if_moved) as db:
            return await work(db)

    try:
        return asyncio.run(run())
    except (StartupError, GatewayError) as error:
        raise click.ClickException(str(error)) from None


@click.command()
def token() -> None:
    """Print an admin's JWT, valid for a day."""
    click.echo(on_database(local_admin_jwt))


@click.group()
def admin() -> None:
    """Add admins and reset their passwords."""


@admin.command()
@click.argument("email")
@_ask_option
def add(email: str, ask_password: bool) -> None:
    """Add an admin."""
    password = _password(ask_password)
    on_database(lambda db: admins.add_admin(db, SYSTEM, email, password))
    click.echo(f"Added {email}." + ("" if ask_password else f" Password: {password}"))


@admin.command("reset-password")
@click.argument("email", required=False)
@_ask_option
def reset_password(email: str | None, ask_password: bool) -> None:
    """Set a new password, which ends that admin's logins. By default, the first admin's."""
    password = _password(ask_password)

    async def reset(db: Database) -> str:
        named = email or (await db.read(admins.local_admin)).email
        return str((await admins.set_password(db, SYSTEM, named, password)).email)

    done = f"Changed the password of {on_database(reset)}."
    click.echo(done + ("" if ask_password else f" Password: {password}"))


@admin.command("list")
def list_admins() -> None:
    """List the admins' emails."""
    for each in on_database(lambda db: db.read(admins.list_admins)):
        click.echo(each.email)


def _password(ask: bool) -> str:
    if ask:
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True))
    return admins.make_password()
