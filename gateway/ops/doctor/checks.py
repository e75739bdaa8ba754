"""Checks an installation from its settings to its webhooks, and changes nothing."""

import fcntl
from collections.abc import AsyncIterator

from sqlalchemy.exc import DBAPIError

from gateway.base.compose import changed_settings
from gateway.base.errors import StartupError, Unavailable
from gateway.base.program import COMMAND
from gateway.base.settings import Settings, parse_settings, read_environment
from gateway.ops.binding import MEDIA_FILES, require_unused_folder
from gateway.ops.doctor import machine, services
from gateway.ops.doctor.findings import Finding, ok, problem, warning
from gateway.ops.doctor.records import records
from gateway.ops.installation import open_database


async def examine(test_recipient: str | None) -> AsyncIterator[Finding]:
    try:
        given = read_environment()
        settings = parse_settings(given)
    except StartupError as error:
        for line in str(error).splitlines():
            yield problem("Settings", line)
        return
    yield ok("Settings", "All settings are valid.")
    for change in changed_settings(settings.compose_env_file, given):
        yield warning("Settings", change)
    about_files = list(machine.files(settings))
    for finding in (*machine.unknown_settings(given), *about_files):
        yield finding
    if about_files[0].level == "problem":
        return
    for finding in machine.libraries(settings):
        yield finding
    is_serving = _is_serving(settings)
    async for finding in services.services(settings, is_serving=is_serving):
        yield finding
    for finding in await _database(settings):
        yield finding
    yield await services.email(settings, test_recipient)


def _is_serving(settings: Settings) -> bool:
    try:
        with settings.lock_file.open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


async def _database(settings: Settings) -> list[Finding]:
    path = settings.sqlite_path
    try:
        if path and not path.exists():
            require_unused_folder(settings)
            return [warning("Database", f"There is none yet. `{COMMAND} serve` makes it.")]
        async with open_database(settings, needs=MEDIA_FILES) as db:
            return await db.read(records)
    except (StartupError, Unavailable) as error:
        return [problem("Database", str(error))]
    except DBAPIError as error:
        fix = "Restore a backup." if path else "Check GATEWAY_DATABASE_URL and the server's log."
        return [problem("Database", f"It cannot be read ({error.orig}). {fix}")]
