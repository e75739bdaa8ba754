"""`listen`."""

import asyncio
import re
import signal
from contextlib import AsyncExitStack, aclosing, suppress

import click

from gateway.base import setting_values
from gateway.cli.client.api import Client, Json
from gateway.cli.client.feed import NOW, Feed
from gateway.cli.client.lookup import choose_account
from gateway.cli.output import Output, message_summary, note, shorten, to_the_second
from gateway.cli.remote import client_command, events_option, listed

# Standard Webhooks reads what follows the prefix as base64.
_SECRET = re.compile(r"whsec_(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")


def _url(typed: str) -> str:
    """An option's `type`. It also takes `3000` and `localhost:3000/hook`."""
    typed = re.sub(r"^:?(?=[0-9]+(/|$))", "localhost:", typed.strip())
    whole = typed if "://" in typed else f"http://{typed}"
    setting_values.url("http", "https", example="http://localhost:3000")(whole)
    return whole


def _secret(typed: str) -> str:
    """An option's `type`."""
    if not _SECRET.fullmatch(typed.strip()):
        raise ValueError("Give whsec_ and 64 hex digits, or omit it to generate one.")
    return typed.strip()


@click.command()
@click.option("-f", "--forward-to", type=_url, metavar="URL", help="POST each event there, signed.")
@click.option(
    "--secret",
    type=_secret,
    metavar="SECRET",
    envvar="WEBHOOK_SECRET",
    show_envvar=True,
    help="The whsec_… to sign with. By default, one is generated and printed.",
)
@events_option
@click.option("-a", "--account", metavar="NAME", help="Only this account's events.")
@click.option(
    "--after",
    default=NOW,
    metavar="EVENT_ID",
    help="Resume after this event. By default, from now.",
)
@client_command
async def listen(
    client: Client,
    output: Output,
    forward_to: str | None,
    secret: str | None,
    events: list[str],
    account: str | None,
    after: str,
) -> None:
    """Follow events, and forward them to a local bot.

    \b
      {command} listen --forward-to http://localhost:3000
      {command} listen --event 'message.*' --json
    """
    account_id = None if account is None else await choose_account(client, account)
    filters = {"account_id": account_id, "events": ",".join(listed(events)) or None}
    feed = Feed(client, after, filters, note)
    await feed.open()
    async with AsyncExitStack() as stack:
        forwarder = None
        if forward_to:
            from gateway.cli.forwarding import Forwarder  # It brings the database's libraries.

            forwarder = await stack.enter_async_context(aclosing(Forwarder(forward_to, secret)))
            signed_with = f"{secret[:12]}…" if secret else forwarder.secret
            note(f"Forwarding to {forward_to}, signed with {signed_with}")
        stack.callback(lambda: note(f"To resume from here, add: --after {feed.cursor}"))
        _stop_on_signals()
        note(f"Listening to {client.url}. Ctrl-C stops.")
        with suppress(asyncio.CancelledError):
            async for event, body in feed.follow():
                output.result(event, _describe(event))
                if forwarder:
                    await forwarder.forward(event, body)


def _stop_on_signals() -> None:
    task = asyncio.current_task()
    assert task
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)


def _describe(event: Json) -> str:
    data = event["data"]
    if event["event"].startswith("message."):
        other = f"to {data['to']}" if data["to"] else f"from {data['from'] or data['from_id']}"
        about = f"{other}: {message_summary(data)}"
    else:
        telling = ("chat_id", "name", "template_name", "status", "message", "text", "cause")
        about = shorten(" ".join(str(data[name]) for name in telling if data.get(name)))
    return f"{to_the_second(event['timestamp'])}  {event['id']}  {event['event']}  {about}"
