"""Writes to a running gateway's database, as one more of its processes."""

import asyncio

from gateway.installation import open_database
from gateway.settings import parse_settings


def settings_of(gateway):
    return parse_settings({name: value for name, value in gateway.env.items() if value is not None})


def write_beside(gateway, *work):
    """Each function gets a transaction of its own."""

    async def run():
        async with open_database(settings_of(gateway)) as db:
            return [await db.write(each) for each in work]

    return asyncio.run(run())
