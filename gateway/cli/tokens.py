"""`tokens`."""

import click

from gateway.base import clock
from gateway.base.program import COMMAND
from gateway.cli.client.api import Client, path
from gateway.cli.client.lookup import choose_account, choose_token
from gateway.cli.output import Output, note, to_the_second
from gateway.cli.remote import client_command, duration, listed


@click.group()
def tokens() -> None:
    """Create, list and revoke tokens for bots."""


@tokens.command()
@click.argument("name")
@click.option(
    "-s",
    "--scope",
    "scopes",
    multiple=True,
    required=True,
    metavar="SCOPE",
    help="Such as messages:send. Repeat it, or use commas.",
)
@click.option(
    "-a", "--account", "accounts", multiple=True, metavar="NAME", help="Only these accounts."
)
@click.option("--expires-in", type=duration, help="Such as 90d. By default, never.")
@client_command
async def new(
    client: Client,
    output: Output,
    name: str,
    scopes: list[str],
    accounts: list[str],
    expires_in: int | None,
) -> None:
    """Create a token, and print it on stdout. It is shown only once.

    \b
      GATEWAY_TOKEN=$({command} tokens new bot --scope messages:send) ./bot
    """
    token = await client.post(
        path("tokens"),
        name=name,
        scopes=listed(scopes),
        account_ids=[await choose_account(client, account) for account in accounts] or None,
        expires_at=None if expires_in is None else _from_now(expires_in),
    )
    if not output.as_json:
        note(f"Created the token {token['name']}: {token['id']}. It is shown only once.")
    output.result(token, token["token"])


@tokens.command("list")
@client_command
async def list_tokens(client: Client, output: Output) -> None:
    """List the tokens."""
    found = await client.rows(path("tokens"))
    rows = [
        {
            "ID": token["id"],
            "NAME": token["name"],
            "LAST USED": to_the_second(token["last_used_at"]),
            "EXPIRES": to_the_second(token["expires_at"]),
            "SCOPES": ",".join(token["scopes"]),
            "ACCOUNTS": "all" if token["account_ids"] is None else ",".join(token["account_ids"]),
        }
        for token in found
    ]
    output.table(found, rows, f"No tokens yet. Make one with `{COMMAND} tokens new NAME`.")


@tokens.command()
@click.argument("token")
@client_command
async def revoke(client: Client, output: Output, token: str) -> None:
    """Revoke a token, by name or id, at once."""
    token_id = await choose_token(client, token)
    await client.call("DELETE", path("tokens", token_id))
    output.result({"id": token_id, "deleted": True}, f"Revoked {token_id}.")


def _from_now(milliseconds: int) -> str:
    return clock.iso(min(clock.now() + milliseconds, clock.LATEST))
