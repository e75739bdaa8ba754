"""`webhooks test`, `deliveries`, `retry`, `recover` and `dismiss`."""

import math

import click

from gateway.cli.client.api import Client, ClientError, Json, path
from gateway.cli.client.lookup import choose_webhook
from gateway.cli.output import Output, note, to_the_second
from gateway.cli.remote import client_command, limit_option, polling, time_or_ago

# Longer than any webhook's timeout.
_ATTEMPT_SECONDS = 130
_TIME = (
    "How long ago (2h, 3d), or a date or time, in UTC unless it has an offset (2026-05-25T14:30)."
)

webhook_argument = click.argument("webhook", required=False)


@click.command()
@webhook_argument
@click.option(
    "-e", "--event", metavar="NAME", help="By default, one that the webhook subscribes to."
)
@click.option("--no-wait", is_flag=True, help="Exit as soon as the event is queued.")
@client_command
async def test(
    client: Client, output: Output, webhook: str | None, event: str | None, no_wait: bool
) -> None:
    """Send a test event, and fail unless the receiver answers 2xx."""
    webhook_id = await choose_webhook(client, webhook)
    accepted = await client.post(path("webhooks", webhook_id, "test"), event_type=event)
    if no_wait or "webhooks:read" not in await client.scopes():
        output.result(accepted, f"{accepted['event_id']} is on its way.")
        return
    delivery = await _first_attempt(client, accepted["delivery_id"])
    sent = f"{delivery['event_type']} ({delivery['event_id']})"
    if delivery["status"] != "success":
        raise ClientError("DELIVERY_FAILED", f"{sent} failed. {delivery['last_error']}")
    answer = f"{delivery['status_code']} in {delivery['duration_ms']} ms"
    output.result(accepted | {"delivery": delivery}, f"{sent} was answered {answer}.")


@click.command()
@webhook_argument
@click.option(
    "--status", type=click.Choice(["pending", "success", "failed", "dead"], case_sensitive=False)
)
@click.option("-e", "--event", metavar="NAME", help="Only this event.")
@click.option("--chat", "--chat-id", metavar="CHAT", help="Only this chat: a number or an id.")
@click.option("--message", "--message-id", metavar="ID", help="Only this message's events.")
@click.option("--since", type=time_or_ago, metavar="TIME", help=_TIME)
@click.option("--until", type=time_or_ago, metavar="TIME", help="A date includes that whole day.")
@limit_option
@client_command
async def deliveries(
    client: Client,
    output: Output,
    webhook: str | None,
    status: str | None,
    event: str | None,
    chat: str | None,
    message: str | None,
    since: str | None,
    until: str | None,
    limit: int,
) -> None:
    """List the deliveries of one webhook or of all, newest first."""
    route = path("webhook-deliveries")
    if webhook is not None:
        route = path("webhooks", await choose_webhook(client, webhook), "deliveries")
    found = await client.rows(
        route,
        limit,
        status=status,
        event_type=event,
        chat_id=chat,
        message_id=message,
        since=since,
        until=until,
    )
    several = len({delivery["webhook_id"] for delivery in found}) > 1
    rows = [
        {
            "ID": delivery["id"],
            "WEBHOOK": delivery["webhook_id"] if several else None,
            "CREATED": to_the_second(delivery["created_at"]),
            "EVENT": delivery["event_type"],
            "STATUS": delivery["status"],
            "CODE": delivery["status_code"],
            "ATTEMPTS": delivery["attempts"],
            "NEXT ATTEMPT": to_the_second(delivery["next_attempt_at"]),
            "LAST ERROR": delivery["last_error"],
        }
        for delivery in found
    ]
    output.table(found, rows, "No deliveries.")


@click.command()
@click.argument("delivery_id")
@client_command
async def retry(client: Client, output: Output, delivery_id: str) -> None:
    """Retry one delivery now."""
    answer = await client.post(path("webhook-deliveries", delivery_id, "retry"))
    output.result(answer, f"Queued a retry of {delivery_id}.")


@click.command()
@webhook_argument
@click.option(
    "--since",
    type=time_or_ago,
    required=True,
    metavar="TIME",
    help=_TIME,
)
@click.option("--until", type=time_or_ago, metavar="TIME", help="By default, now.")
@click.option("--no-wait", is_flag=True, help="Start resending, and exit without waiting.")
@client_command
async def recover(
    client: Client,
    output: Output,
    webhook: str | None,
    since: str,
    until: str | None,
    no_wait: bool,
) -> None:
    """Resend missed events.

    This replays the events in a time range that were never delivered.
    """
    webhook_id = await choose_webhook(client, webhook)
    recovery = await client.post(path("webhooks", webhook_id, "recover"), since=since, until=until)
    if no_wait or "webhooks:read" not in await client.scopes():
        output.result(recovery, f"Resending missed events since {recovery['since']}.")
        return
    if not output.as_json:
        note(f"Checking the events since {recovery['since']}. Ctrl-C does not stop the resend.")
    async for _ in polling(math.inf):
        recovery = await client.get(path("webhooks", webhook_id, "recoveries", recovery["id"]))
        if recovery["status"] == "done":
            break
    checked, queued = recovery["events_checked"], recovery["deliveries_queued"]
    output.result(recovery, f"Events checked: {checked:,}. Deliveries queued: {queued:,}.")


@click.command()
@webhook_argument
@client_command
async def dismiss(client: Client, output: Output, webhook: str | None) -> None:
    """Reset the count of undelivered events."""
    route = path("webhooks", await choose_webhook(client, webhook), "dismiss-undelivered")
    output.result(await client.post(route), "Dismissed. You can still resend them.")


COMMANDS = [test, deliveries, retry, recover, dismiss]


async def _first_attempt(client: Client, delivery_id: str) -> Json:
    async for _ in polling(_ATTEMPT_SECONDS):
        delivery: Json = await client.get(path("webhook-deliveries", delivery_id))
        if delivery["status"] != "pending":
            return delivery
    raise ClientError("DELIVERY_PENDING", f"{delivery_id} was not tried yet. Is a worker running?")
