"""What the commands that use the HTTP API share: the client, `--json`, errors and exit codes."""

import asyncio
import io
import json
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import aclosing
from functools import wraps
from http import HTTPStatus
from typing import Any, NoReturn

import click

from gateway.base import clock, setting_values
from gateway.base.errors import StartupError
from gateway.base.program import COMMAND
from gateway.cli.client.api import Client, ClientError, Unreachable
from gateway.cli.client.discovery import open_client
from gateway.cli.output import Output, note, plain, print_json

# 2 is click's, for a command line that is not understood.
_FAILED, _UNREACHABLE, _NOT_ALLOWED, _INTERRUPTED = 1, 3, 4, 130
# In place of the API's advice, which names a route.
_ADVICE = {"WEBHOOK_DISABLED": f"The webhook is off. Turn it on with `{COMMAND} webhooks resume`."}

account_option = click.option(
    "-a", "--account", metavar="NAME", help="A name or an id. Not needed when there is only one."
)
events_option = click.option(
    "-e",
    "--event",
    "--events",
    "events",
    multiple=True,
    metavar="NAME",
    help="A name, or a pattern such as 'message.*'. Repeat it, or use commas. By default, all.",
)
limit_option = click.option(
    "-n",
    "--limit",
    type=click.IntRange(min=1),
    default=20,
    show_default=True,
    help="Maximum number of rows.",
)
send_at_option = click.option(
    "--send-at", metavar="TIME", help="Send later. Give an offset: 2026-05-25T09:00-03:00."
)
yes_option = click.option("-y", "--yes", is_flag=True, help="Do not ask for confirmation.")


def confirm(question: str, yes: bool) -> None:
    if not yes and sys.stdin.isatty():
        click.confirm(plain(question), abort=True, err=True)


def client_command(work: Callable[..., Awaitable[None]]) -> Callable[..., None]:
    """Makes a command's function of `work(client, output, **options)`."""

    @click.option("--json", "as_json", is_flag=True, help="Print the API's answer as JSON.")
    @wraps(work)
    def command(as_json: bool, **options: Any) -> None:
        try:
            json.dumps(options, ensure_ascii=False, default=repr).encode()
        except UnicodeEncodeError:
            raise click.UsageError("An argument is not UTF-8. Check the terminal.") from None
        run(lambda client: work(client, Output(as_json), **options), as_json=as_json)

    return command


def run(work: Callable[[Client], Awaitable[None]], *, as_json: bool = False) -> None:
    async def connected() -> None:
        async with aclosing(await open_client()) as client:
            await work(client)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        asyncio.run(connected())
    except StartupError as error:
        _fail(ClientError("BAD_SETTINGS", " ".join(str(error).splitlines())), as_json)
    except ClientError as error:
        _fail(error, as_json)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


async def polling(seconds: float) -> AsyncIterator[None]:
    """Yields until the time is up: often at first, then once a second."""
    deadline, pause = time.monotonic() + seconds, 0.03
    while time.monotonic() < deadline:
        yield
        await asyncio.sleep(pause)
        pause = min(pause * 1.3, 1)


def listed(values: Iterable[str]) -> list[str]:
    """An option's values, whether it was repeated or given a list with commas."""
    return list(dict.fromkeys(" ".join(values).replace(",", " ").split()))


def pairs(values: Iterable[str], separator: str, option: str) -> dict[str, str]:
    found = {}
    for value in values:
        name, separated, rest = value.partition(separator)
        if not separated:
            raise click.BadParameter(f"Write it as NAME{separator}VALUE.", param_hint=option)
        found[name.strip()] = rest.strip()
    return found


def duration(text: str) -> int:
    """Milliseconds. An option's `type`."""
    return 0 if text == "0" else setting_values.duration(text)


def time_or_ago(text: str) -> str:
    """An option's `type`. What is not a duration is left for the API to read as a time."""
    try:
        return clock.iso(max(clock.now() - duration(text), 0))
    except ValueError:
        return text


def _takes_option(name: str) -> bool:
    return any(name in each.opts for each in click.get_current_context().command.params)


def _fail(error: ClientError, as_json: bool) -> NoReturn:
    if as_json:
        problem = {"code": error.code, "message": error.message, "details": error.details}
        print_json({"error": problem}, err=True)
    else:
        message = "The gateway refused this." if error.repeats_details else error.message
        note(f"Error: {_ADVICE.get(error.code, message)}")
        for line in error.detail_lines:
            note(f"  {line}")
        if error.code == "ACCOUNT_AMBIGUOUS" and _takes_option("--account"):
            note(f"For example, use `--account {error.details[0]['field']}`.")
    if isinstance(error, Unreachable):
        sys.exit(_UNREACHABLE)
    not_allowed = error.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
    sys.exit(_NOT_ALLOWED if not_allowed else _FAILED)
