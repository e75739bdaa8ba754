"""`move-database`: from SQLite to PostgreSQL."""

from contextlib import aclosing
from dataclasses import replace

import click
from rich.console import Console

from gateway.cli.local import on_database
from gateway.db import migrate
from gateway.db.copying import copy_rows, sqlite_file
from gateway.db.database import Database
from gateway.db.transaction import Transaction
from gateway.errors import StartupError, Unavailable
from gateway.installation import connect, serving_alone
from gateway.settings import database_url


@click.command("move-database")
@click.argument("url")
def move_database(url: str) -> None:
    """Copy SQLite into the empty PostgreSQL database at URL.

    Stop the gateway first. The SQLite file is left as it is.
    """
    try:
        url = database_url(url)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="URL") from None
    rows = on_database(lambda db: _move(db, url))
    click.echo(
        f"Copied {rows:,} rows. Set GATEWAY_DATABASE_URL to that URL, and start the gateway."
    )


async def _move(db: Database, url: str) -> int:
    source_path, target = db.settings.sqlite_path, replace(db.settings, database_url=url)
    if source_path is None or target.sqlite_path:
        raise StartupError(
            "This copies SQLite to PostgreSQL. Give a postgresql:// URL, and leave "
            "GATEWAY_DATABASE_URL as it was until the copy is done."
        )
    copied: dict[str, int] = {}
    with (
        serving_alone(db.settings),
        sqlite_file(source_path) as source,
        Console(stderr=True).status("Copying") as status,
    ):

        def progress(table: str, rows: int) -> None:
            copied[table] = rows
            status.update(f"Copying {table}: {rows:,} rows")

        def copy(tx: Transaction) -> None:
            migrate.upgrade(tx)
            copy_rows(source, tx.connection, progress)

        source.exec_driver_sql("BEGIN IMMEDIATE")  # A worker that still runs can change nothing.
        async with aclosing(connect(target, db.keys)) as postgres:
            try:
                await postgres.write(copy)
            except Unavailable as error:
                raise StartupError(f"PostgreSQL cannot be used ({error.__cause__}).") from None
    return sum(copied.values())
