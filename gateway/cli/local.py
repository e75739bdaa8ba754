"""Commands that work on the data folder itself: `token` and `admin`."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar, get_args

import click
from msgspec import UNSET

from gateway.base.errors import GatewayError, StartupError
from gateway.base.program import COMMAND
from gateway.base.settings import load_settings
from gateway.core.access import admins
from gateway.core.access.login import local_admin_jwt
from gateway.db.database import Database
from gateway.db.pages import PageRequest
from gateway.db.transaction import Transaction
from gateway.model.caller import SYSTEM, Role
from gateway.ops.installation import open_database

T = TypeVar("T")

_ROLES = click.Choice(get_args(Role), case_sensitive=False)
_accounts_option = click.option(
    "-a",
    "--account",
    "accounts",
    multiple=True,
    metavar="ACCOUNT",
    help="The id or name of an account that the agent sees. Repeat it for more.",
)
_ask_option = click.option(
    "--ask-password", is_flag=True, help="Prompt for the password instead of generating one."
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
    """Print an admin token (a JWT) that is valid for a day."""
    click.echo(on_database(local_admin_jwt))


@click.group()
def admin() -> None:
    """Add admins and agents, change their roles and reset their passwords."""


@admin.command()
@click.argument("email")
@click.option("--role", type=_ROLES, default="admin", help="An agent only reads and answers chats.")
@_accounts_option
@_ask_option
def add(email: str, role: Role, accounts: tuple[str, ...], ask_password: bool) -> None:
    """Add an admin or an agent. Without --account, an agent sees every account."""
    password = _password(ask_password)

    async def store(db: Database) -> None:
        account_ids = await db.read(_account_ids, accounts)
        await admins.add_admin(db, SYSTEM, email, password, role, account_ids)

    on_database(store)
    click.echo(f"Added {email}." + ("" if ask_password else f" Password: {password}"))


@admin.command("set-role")
@click.argument("email")
@click.argument("role", type=_ROLES)
@_accounts_option
@click.option("--all-accounts", is_flag=True, help="Let the agent see every account.")
def set_role(email: str, role: Role, accounts: tuple[str, ...], all_accounts: bool) -> None:
    """Change someone's role, or an agent's accounts."""
    if accounts and all_accounts:
        raise click.UsageError("Give --account or --all-accounts, not both.")

    def change(tx: Transaction) -> admins.Admin:
        limit = None if all_accounts else _account_ids(tx, accounts) or UNSET
        changes = admins.AdminChanges(role=role, account_ids=limit)
        return admins.change_admin(tx, SYSTEM, admins.find_by_email(tx, email).id, changes)

    changed = on_database(lambda db: db.write(change))
    click.echo(f"{changed.email} is an {_role_in_words(changed)}.")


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
    """List the admins and agents. An agent is shown with their accounts."""
    for each in on_database(lambda db: db.read(admins.list_admins)):
        click.echo(each.email + ("" if each.role == "admin" else f"\t{_role_in_words(each)}"))


def _role_in_words(person: admins.Admin) -> str:
    if person.role == "admin":
        return "admin"
    return f"agent for {', '.join(person.account_ids or ['every account'])}"


def _account_ids(tx: Transaction, ids_or_names: tuple[str, ...]) -> list[str] | None:
    # Imported here, since it loads the providers, which `token` does not need.
    from gateway.core.accounts.queries import list_accounts

    existing, ids = list_accounts(tx, SYSTEM, PageRequest(limit=10_000)).data, []
    for typed in ids_or_names:
        wanted = typed.strip().casefold()
        found = [each.id for each in existing if wanted in (each.id, each.name.casefold())]
        if len(found) != 1:
            fault = "Several accounts are" if found else "No account is"
            raise click.ClickException(
                f"{fault} called {typed!r}. Give an id from `{COMMAND} accounts list`."
            )
        ids += found
    return ids or None


def _password(ask: bool) -> str:
    if ask:
        return str(click.prompt("Password", hide_input=True, confirmation_prompt=True))
    return admins.make_password()
