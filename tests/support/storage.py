"""Reads and writes a running gateway's database, as one more of its processes."""

import asyncio

from sqlalchemy import select, text

from gateway.base.settings import parse_settings
from gateway.db.schema import whole_schema
from gateway.ops.installation import open_database


def settings_of(gateway):
    return parse_settings({name: value for name, value in gateway.env.items() if value is not None})


def on_database(gateway, work):
    """Runs `await work(db)`."""

    async def run():
        async with open_database(settings_of(gateway)) as db:
            return await work(db)

    return asyncio.run(run())


def write_beside(gateway, *work):
    """Each function gets a transaction of its own."""

    async def write(db):
        return [await db.write(each) for each in work]

    return on_database(gateway, write)


def all_rows(gateway):
    """By table, the search index included."""

    def read(tx):
        tables = whole_schema().tables.items()
        search = tx.all(text("SELECT CAST(words AS text) FROM message_search"))
        return {name: tx.all(select(table)) for name, table in tables} | {"message_search": search}

    return on_database(gateway, lambda db: db.read(read))
