"""`accounts`."""

import json
from typing import Any

import click

from gateway.base.program import COMMAND
from gateway.cli.client.api import Client, Json, path
from gateway.cli.client.lookup import choose_account
from gateway.cli.output import Output, note
from gateway.cli.pairing import pair
from gateway.cli.remote import account_option, client_command, confirm, pairs, yes_option

_NEXT_STEPS = {
    "linked": "Link a phone to it with `{command} accounts pair {id}`.",
    "sandbox": 'Simulate a message to it with `{command} sandbox write "Hello" --account {id}`.',
}


@click.group(commands=[pair])
def accounts() -> None:
    """Create, pair and manage accounts.

    ACCOUNT is a name or an id. Where it is in brackets, you can omit it if there is only one.
    """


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
    help="A provider's setting, such as phone_number_id. `NAME=` prompts for it without echo.",
)
@click.option(
    "--default-country",
    metavar="CODE",
    help="The country of numbers without a country code, such as BR.",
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
        note(_NEXT_STEPS[account["provider"]].format(command=COMMAND, id=account["id"]))


@accounts.command()
@click.argument("code")
@account_option
@client_command
async def country(client: Client, output: Output, code: str, account: str | None) -> None:
    """Set the country of phone numbers that have no country code.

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
    output.table(found, rows, f"No accounts yet. Make one with `{COMMAND} accounts new NAME`.")


@accounts.command()
@click.argument("account")
@click.argument("name")
@client_command
async def rename(client: Client, output: Output, account: str, name: str) -> None:
    """Change an account's name to NAME."""
    if not name.strip():  # The API would take it as "no change".
        raise click.BadParameter("It is empty. Give the new name.", param_hint="NAME")
    route = path("accounts", await choose_account(client, account))
    changed = await client.call("PATCH", route, {"name": name})
    output.result(changed, f"Renamed {changed['id']} to {changed['name']}.")


@accounts.command()
@click.argument("account", required=False)
@client_command
async def connect(client: Client, output: Output, account: str | None) -> None:
    """Reconnect an account that was disconnected."""
    changed = await client.post(path("accounts", await choose_account(client, account), "connect"))
    output.result(changed, f"Connecting {changed['name']}.")
    if not output.as_json:
        must_pair = changed["provider"] == "linked" and changed["status"] == "pairing"
        note(_hint("pair", changed) if must_pair else f"Check it with `{COMMAND} accounts list`.")


@accounts.command()
@click.argument("account", required=False)
@client_command
async def disconnect(client: Client, output: Output, account: str | None) -> None:
    """Take an account offline, and keep its credentials.

    Queued messages wait. Reconnecting needs no new QR code.
    """
    route = path("accounts", await choose_account(client, account), "disconnect")
    changed = await client.post(route)
    output.result(changed, f"Disconnected {changed['name']}.")
    if not output.as_json:
        note(_hint("connect", changed))


@accounts.command()
@click.argument("account", required=False)
@yes_option
@client_command
async def logout(client: Client, output: Output, account: str | None, yes: bool) -> None:
    """Log an account out, and unlink its device.

    Messages, webhooks and settings are kept. A linked account must be paired again.
    """
    account_id = await choose_account(client, account)
    confirm(f"Log out {account or account_id}? A linked account must be paired again.", yes)
    changed = await client.post(path("accounts", account_id, "logout"))
    output.result(changed, f"Logged out {changed['name']}.")
    if not output.as_json:
        note(_hint("pair" if changed["provider"] == "linked" else "connect", changed))


@accounts.command()
@click.argument("account")
@yes_option
@client_command
async def delete(client: Client, output: Output, account: str, yes: bool) -> None:
    """Delete an account and all its data.

    This removes its credentials, messages, media and webhooks, and cannot be undone.
    """
    account_id = await choose_account(client, account)
    confirm(f"Delete {account} with its credentials, messages, media and webhooks?", yes)
    await client.call("DELETE", path("accounts", account_id))
    output.result({"id": account_id, "deleted": True}, f"Deleted {account_id}.")


def _hint(command: str, account: Json) -> str:
    return f"To {command} it, run `{COMMAND} accounts {command} {account['id']}`."


def _value(name: str, typed: str) -> Any:
    if not typed:
        return click.prompt(name, hide_input=True, err=True)
    return {"true": True, "false": False}.get(typed, typed)
