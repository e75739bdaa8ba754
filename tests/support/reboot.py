"""Makes a stopped gateway's database look as if it was last used before the machine booted."""

import asyncio
import json

from gateway.base.settings import load_settings
from gateway.db.facts import CLOCK_READING, read_fact, write_fact
from gateway.ops.installation import open_database


def change_boot_id(tx):
    reading = json.loads(read_fact(tx, CLOCK_READING)) | {"boot_id": "an earlier boot"}
    write_fact(tx, CLOCK_READING, json.dumps(reading))


async def main():
    async with open_database(load_settings()) as db:
        await db.write(change_boot_id)


if __name__ == "__main__":
    asyncio.run(main())
