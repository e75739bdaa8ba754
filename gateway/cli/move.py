"""`move-database`: from SQLite to PostgreSQL."""

from contextlib import aclosing
from dataclasses import replace

import click
from rich.console import Console

from gateway.base.errors import StartupError, Unavailable
from gateway.base.settings import database_url
from gateway.cli.local import on_database
from gateway.db import migrate
from gateway.db.copying import copy_rows, sqlite_file
from gateway.db.database import Database
from gateway.db.facts import (
    INSTALLATION_ID,
    MOVED_TO,
    MOVING_TO,
    delete_facts,
    read_fact,
    write_fact,
)
from gateway.db.transaction import Transaction
from gateway.ops.binding import database_name, require_not_moved
from gateway.ops.installation import connect, serving_alone


@click.command("move-database")
@click.argument("url", required=False)
@click.option("--undo", is_flag=True, help="Use the SQLite file again, as it was at the move.")
def move_database(url: str | None, undo: bool) -> None:
    """Copy SQLite into the empty PostgreSQL database at URL.

    Stop the gateway first. The SQLite file is kept, and marked as moved.
    """
    if undo == (url is not None):
        raise click.UsageError("Give either URL or --undo.")
    if url is None:
        on_database(_undo, even_if_moved=True)
        click.echo("The SQLite file can be served again. Messages queued in it will be sent.")
        return
    try:
        target = database_url(url)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="URL") from None
    rows = on_database(lambda db: _move(db, target), even_if_moved=True)
    done = f"Copied {rows:,} rows." if rows else "The copy was complete."
    click.echo(f"{done} Set GATEWAY_DATABASE_URL to that URL, and start the gateway.")


async def _undo(db: Database) -> None:
    if db.settings.sqlite_path is None:
        raise StartupError("Set GATEWAY_DATABASE_URL back to what it was before the move.")
    with serving_alone(db.settings):
        await db.write(delete_facts, MOVING_TO, MOVED_TO)


async def _move(db: Database, url: str) -> int:
    """The file is marked before the copy commits, so that the two can never both be served."""
    source_path, target = db.settings.sqlite_path, replace(db.settings, database_url=url)
    if source_path is None or target.sqlite_path:
        raise StartupError(
            "This copies SQLite to PostgreSQL. Give a postgresql:// URL, and leave "
            "GATEWAY_DATABASE_URL as it was until the copy is done."
        )
    name = database_name(target)
    copied: dict[str, int] = {}
    with (
        serving_alone(db.settings),
        sqlite_file(source_path) as source,
        Console(stderr=True).status("Copying") as status,
    ):
        old = Transaction(source, db.settings, db.keys)

        def progress(table: str, rows: int) -> None:
            copied[table] = rows
            status.update(f"Copying {table}: {rows:,} rows")

        def copy(tx: Transaction) -> None:
            migrate.upgrade(tx)
            is_copied = read_fact(tx, INSTALLATION_ID) == read_fact(old, INSTALLATION_ID)
            if is_copied and read_fact(old, MOVING_TO) and not read_fact(old, MOVED_TO):
                return
            if not is_copied and (read_fact(old, MOVED_TO) or read_fact(old, MOVING_TO) != name):
                require_not_moved(old)
            copy_rows(source, tx.connection, progress)
            delete_facts(tx, MOVING_TO)
            write_fact(old, MOVING_TO, name)
            source.commit()

        source.exec_driver_sql("BEGIN IMMEDIATE")  # A worker that still runs can change nothing.
        async with aclosing(connect(target, db.keys)) as postgres:
            try:
                await postgres.write(copy)
            except Unavailable as error:
                raise StartupError(f"PostgreSQL cannot be used ({error.__cause__}).") from None
        write_fact(old, MOVED_TO, name)
        source.commit()
    return sum(copied.values())
