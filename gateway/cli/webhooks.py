"""`webhooks`: their settings. `deliveries.py` has the commands on what they are sent."""

import math
from typing import Any

import click

from gateway.base import clock
from gateway.base.program import COMMAND
from gateway.cli import deliveries
from gateway.cli.client.api import Client, Json, path
from gateway.cli.client.lookup import choose_account, choose_webhook
from gateway.cli.deliveries import webhook_argument
from gateway.cli.output import Output, note, to_the_second
from gateway.cli.remote import (
    client_command,
    confirm,
    duration,
    events_option,
    listed,
    pairs,
    yes_option,
)

_STATUSES = {None: "active", "manual": "paused", "excessive_failures": "disabled"}


@click.group(commands=deliveries.COMMANDS)
def webhooks() -> None:
    """Manage webhooks and their deliveries.

    WEBHOOK is a name or an id, and is not needed when there is only one.
    """


@webhooks.command()
@click.argument("url")
@events_option
@click.option("-a", "--account", metavar="NAME", help="Only this account's events.")
@click.option("--name", help="By default, the URL's host.")
@click.option("-H", "--header", multiple=True, metavar="NAME:VALUE", help="An extra header.")
@click.option("--retry-count", type=int, help="Retries after the first attempt.")
@click.option(
    "--retry-on", metavar="any|transient", help="With transient, most 4xx are not retried."
)
@click.option("--timeout-seconds", type=int, help="For each attempt.")
@click.option("--max-concurrency", type=int, help="Maximum concurrent requests per worker.")
@click.option("--ordered", is_flag=True, help="Deliver each chat's events in order.")
@click.option("--catch-up", is_flag=True, help="Resend missed events after an outage.")
@click.option("--format", metavar="gateway|keebai", help="By default, chosen from the event names.")
@client_command
async def new(
    client: Client,
    output: Output,
    events: list[str],
    account: str | None,
    header: list[str],
    **fields: Any,
) -> None:
    """Create a webhook, and print its secret on stdout. It is shown only once.

    \b
      export WEBHOOK_SECRET=$({command} webhooks new http://127.0.0.1:3000)
    """
    headers = pairs(header, ":", "--header")
    # To a token that is limited to accounts, the workspace does not exist.
    limited = (await client.get(path("auth", "me")))["account_ids"] is not None
    route = await _list_route(client, account, of_account=limited)
    webhook = await client.post(route, events=listed(events) or ["*"], headers=headers, **fields)
    _show_secret(output, webhook, f"Created the webhook {webhook['name']}: {webhook['id']}.")


@webhooks.command("list")
@click.option("-a", "--account", metavar="NAME", help="Only this account's webhooks.")
@client_command
async def list_webhooks(client: Client, output: Output, account: str | None) -> None:
    """List the webhooks."""
    found = await client.rows(await _list_route(client, account))
    rows = [
        {
            "ID": webhook["id"],
            "NAME": webhook["name"],
            "STATUS": _STATUSES[webhook["disabled_reason"]],
            "UNDELIVERED": webhook["undelivered_count"] or None,
            "SINCE": to_the_second(webhook["undelivered_since"]),
            "SECRET": webhook["secret_prefix"] + "…",
            "ACCOUNT": webhook["account_id"] or "all",
            "EVENTS": ",".join(webhook["events"]),
            "URL": webhook["url"],
        }
        for webhook in found
    ]
    output.table(found, rows, f"No webhooks yet. Make one with `{COMMAND} webhooks new URL`.")


@webhooks.command()
@webhook_argument
@click.option(
    "--overlap",
    type=duration,
    default="0",
    help="How long the old secret stays valid, such as 24h. By default, it expires now.",
)
@client_command
async def rotate(client: Client, output: Output, webhook: str | None, overlap: int) -> None:
    """Make a new secret, and print it on stdout."""
    route = path("webhooks", await choose_webhook(client, webhook), "rotate-secret")
    rotated = await client.post(route, overlap_seconds=math.ceil(overlap / clock.SECOND))
    old = f"is valid until {clock.iso(clock.now() + overlap)}" if overlap else "has expired"
    _show_secret(output, rotated, f"The old secret {old}.")


@webhooks.command()
@webhook_argument
@client_command
async def pause(client: Client, output: Output, webhook: str | None) -> None:
    """Stop delivering to a webhook."""
    await _switch(client, output, webhook, is_active=False)


@webhooks.command()
@webhook_argument
@client_command
async def resume(client: Client, output: Output, webhook: str | None) -> None:
    """Turn on a paused or disabled webhook. Use `recover` to resend missed events."""
    await _switch(client, output, webhook, is_active=True)


@webhooks.command("catch-up")
@webhook_argument
@click.option("--on/--off", default=True, help="By default, on.")
@client_command
async def catch_up(client: Client, output: Output, webhook: str | None, on: bool) -> None:
    """Resend missed events automatically after an outage.

    Deliveries that ran out of retries are resent when the receiver works again.
    """
    route = path("webhooks", await choose_webhook(client, webhook))
    changed = await client.call("PATCH", route, {"catch_up": on})
    output.result(changed, f"Catch-up is {'on' if on else 'off'}.")


@webhooks.command()
@click.argument("webhook")
@yes_option
@client_command
async def delete(client: Client, output: Output, webhook: str, yes: bool) -> None:
    """Delete a webhook, with its log and its waiting deliveries."""
    webhook_id = await choose_webhook(client, webhook)
    confirm(f"Delete {webhook} and its waiting deliveries?", yes)
    await client.call("DELETE", path("webhooks", webhook_id))
    output.result({"id": webhook_id, "deleted": True}, f"Deleted {webhook_id}.")


async def _list_route(client: Client, account: str | None, *, of_account: bool = False) -> str:
    if account is None and not of_account:
        return path("webhooks")
    return path("accounts", await choose_account(client, account), "webhooks")


async def _switch(client: Client, output: Output, named: str | None, *, is_active: bool) -> None:
    route = path("webhooks", await choose_webhook(client, named))
    webhook = await client.call("PATCH", route, {"is_active": is_active})
    status = _STATUSES[webhook["disabled_reason"]]
    output.result(webhook, f"{webhook['name'] or webhook['id']} is {status}.")


def _show_secret(output: Output, webhook: Json, summary: str) -> None:
    if not output.as_json:
        note(f"{summary} The new secret is shown only once.")
    output.result(webhook, webhook["secret"])
