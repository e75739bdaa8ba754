"""`accounts pair`."""

import math
import shutil
import sys
import time
from http import HTTPStatus

import click

from gateway.cli.client.api import Client, ClientError, Json, path
from gateway.cli.client.lookup import choose_account
from gateway.cli.output import Output, note
from gateway.cli.remote import client_command, polling

# How long an account may be neither pairing nor connected. Pairing itself ends when codes run out.
_CONNECT_SECONDS = 45
_WHERE = "On the phone, open WhatsApp > Linked devices > Link a device"
_BLOCKS = {(0, 0): "█", (0, 1): "▀", (1, 0): "▄", (1, 1): " "}
_WHITE, _BLACK = 231, 16


@click.command()
@click.argument("account", required=False)
@click.option("--phone", metavar="NUMBER", help="Get a code to type on this phone, not a QR code.")
@client_command
async def pair(client: Client, output: Output, account: str | None, phone: str | None) -> None:
    """Link a phone to an account, and wait until it is connected.

    ACCOUNT is a name or an id, and is not needed when there is one linked account. Linked devices
    are unofficial, and WhatsApp can ban a number that uses one.
    """
    account_id = await choose_account(client, account, "linked")
    if not output.as_json:
        note("Connecting to WhatsApp…")
    if phone:
        answer = await client.post(path("accounts", account_id, "pair-code"), phone=phone)
        instruction = f"{_WHERE} > Link with phone number instead, and type:"
        output.result(answer, instruction, "", f"    {answer['code']}", "")
    connected = await _wait_until_connected(client, account_id, None if phone else output)
    output.result(connected, f"{connected['name']} is connected as {connected['phone_number']}.")


async def _wait_until_connected(client: Client, account_id: str, screen: Output | None) -> Json:
    """Shows each new QR code on `screen`."""
    before = await client.post(path("accounts", account_id, "connect"))
    shown, deadline = None, time.monotonic() + _CONNECT_SECONDS
    async for _ in polling(math.inf):
        account: Json = await client.get(path("accounts", account_id))
        if account["status"] == "connected":
            return account
        # An account that was paired before keeps its old error until the new attempt ends.
        failed = account["status"] == "error" and account["status_since"] != before["status_since"]
        if failed or time.monotonic() > deadline:
            break
        if account["status"] == "pairing" and (code := await _current_code(client, account_id)):
            deadline = time.monotonic() + _CONNECT_SECONDS
            if screen and code["qr"] != shown:
                shown = code["qr"]
                _show(screen, code)
    cause = account["last_error"] or f"The account is still {account['status']}."
    raise ClientError("ACCOUNT_NOT_CONNECTED", cause)


async def _current_code(client: Client, account_id: str) -> Json | None:
    try:
        code: Json = await client.get(path("accounts", account_id, "qr"))
    except ClientError as error:
        if error.status == HTTPStatus.CONFLICT:
            return None
        raise
    return code


def _show(output: Output, code: Json) -> None:
    if output.as_json:
        output.result(code)
        return
    lines = _draw(code["qr"])
    click.clear()
    click.echo(f"{_WHERE}, and scan:")
    # In colours of its own, since a light theme would turn the code into its negative.
    click.echo("\n".join(click.style(line, fg=_WHITE, bg=_BLACK) for line in lines))
    size = shutil.get_terminal_size()
    if sys.stdout.isatty() and (size.columns < len(lines[0]) or size.lines < len(lines) + 2):
        note(f"The code needs {len(lines[0])} columns and {len(lines) + 2} lines. Or use --phone.")


def _draw(text: str) -> list[str]:
    """A QR code, light on dark, with two modules to a character."""
    import segno

    rows = [list(row) for row in segno.make_qr(text, error="L").matrix_iter(border=3)]
    rows.append([0] * len(rows))
    return [
        "".join(_BLOCKS[modules] for modules in zip(upper, lower, strict=True))
        for upper, lower in zip(rows[::2], rows[1::2], strict=True)
    ]
