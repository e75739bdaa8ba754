"""`accounts`."""

import json
from typing import Any

import click

from gateway.cli.client.api import Client, path
from gateway.cli.client.lookup import choose_account
from gateway.cli.output import Output, note
from gateway.cli.pairing import pair
from gateway.cli.remote import account_option, client_command, pairs

_NEXT_STEPS = {
    "linked": "Link a phone to it with `wa-gateway accounts pair`.",
    "sandbox": 'Write to it with `wa-gateway sandbox write "Hello"`.',
}


@click.group(commands=[pair])
def accounts() -> None:
    """Create, list and pair accounts."""


@accounts.command()
@click.argument("name")
@click.option(
    "-p",
    "--provider",
    metavar="PROVIDER",
    help="linked (by QR code; the default), sandbox (a simulated phone), cloud or instagram.",
)
@click.option(
    "-c",
    "--config",
    multiple=True,
    metavar="NAME=VALUE",
    help="A provider's setting, such as phone_number_id. With `NAME=` it is asked for, unseen.",
)
@click.option(
    "--default-country", metavar="CODE", help="Where national numbers are from, such as BR."
)
@client_command
async def new(
    client: Client,
    output: Output,
    name: str,
    provider: str | None,
    config: list[str],
    default_country: str | None,
) -> None:
    """Create an account."""
    settings = {key: _value(key, typed) for key, typed in pairs(config, "=", "--config").items()}
    account = await client.post(
        path("accounts"),
        name=name,
        provider=provider,
        config=settings or None,
        default_country=default_country,
    )
    lines = [f"Created the {account['provider']} account {account['name']}: {account['id']}"]
    if account["callback_url"]:
        lines += [
            "Paste these into Meta's console:",
            f"  Callback URL: {account['callback_url']}",
            f"  Verify token: {account['verify_token']}",
        ]
    output.result(account, *lines)
    if not output.as_json and account["provider"] in _NEXT_STEPS:
        note(_NEXT_STEPS[account["provider"]])


@accounts.command()
@click.argument("code")
@account_option
@client_command
async def country(client: Client, output: Output, code: str, account: str | None) -> None:
    """Set where an account's national numbers are from.

    CODE has two letters, such as BR. With `none`, every number needs its country code.
    """
    route = path("accounts", await choose_account(client, account))
    fields = {"default_country": None if code.lower() == "none" else code}
    changed = json.loads(await client.request("PATCH", route, json.dumps(fields).encode))
    output.result(
        changed, f"Default country of {changed['name']}: {changed['default_country'] or 'none'}"
    )


@accounts.command("list")
@client_command
async def list_accounts(client: Client, output: Output) -> None:
    """List the accounts."""
    found = await client.rows(path("accounts"))
    rows = [
        {
            "ID": account["id"],
            "NAME": account["name"],
            "PROVIDER": account["provider"],
            "STATUS": account["status"],
            "NUMBER": account["phone_number"],
            "LAST ERROR": account["last_error"],
        }
        for account in found
    ]
    output.table(found, rows, "No accounts yet. Make one with `wa-gateway accounts new NAME`.")


def _value(name: str, typed: str) -> Any:
    if not typed:
        return click.prompt(name, hide_input=True, err=True)
    return {"true": True, "false": False}.get(typed, typed)
