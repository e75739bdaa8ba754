"""`send`, `messages` and `sandbox`."""

import base64
import json
import sys
from collections.abc import AsyncIterator
from functools import partial
from http import HTTPStatus
from pathlib import Path

import click

from gateway.cli.client.api import Client, ClientError, Json, path
from gateway.cli.client.lookup import choose_account
from gateway.cli.output import Output, message_summary, to_the_second
from gateway.cli.remote import account_option, client_command, limit_option, polling, send_at_option
from gateway.core.media.file_names import type_by_name

_SEND_SECONDS, _UPLOAD_SECONDS = 120, 3600
# A multiple of three, so that the pieces' base64 can be joined.
_PIECE_BYTES = 3 << 16
# Any other picture or video goes whole, as a document, unless --type has it converted.
_SHOWN_IN_CHAT = ("image/jpeg", "image/png", "video/mp4", "video/3gpp")


@click.command()
@click.argument("to")
@click.argument("text", required=False)
@account_option
@click.option(
    "-f",
    "--file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A file to send, with TEXT as its caption.",
)
@click.option(
    "--type",
    "kind",
    type=click.Choice(["image", "audio", "video", "document", "sticker"], case_sensitive=False),
    help="How to send the file. By default its name decides. A document is never converted.",
)
@click.option("--reply-to", metavar="ID", help="The message to quote.")
@send_at_option
@click.option("--typing-seconds", type=click.IntRange(0, 20), help="Show typing first.")
@click.option("--promotional", is_flag=True, help="Fail if the person has opted out.")
@click.option(
    "--idempotency-key", metavar="KEY", help="Makes a retry safe: the same key never sends twice."
)
@click.option(
    "--wait", is_flag=True, help="Wait until WhatsApp accepts it, and fail if it does not."
)
@client_command
async def send(
    client: Client,
    output: Output,
    to: str,
    text: str | None,
    account: str | None,
    file: Path | None,
    kind: str | None,
    reply_to: str | None,
    send_at: str | None,
    typing_seconds: int | None,
    promotional: bool,
    idempotency_key: str | None,
    wait: bool,
) -> None:
    """Send a text or a file.

    TO is a chat id or a phone number, which needs its country code unless the account has a
    default country. A TEXT of `-` is read from stdin.

    \b
      {command} send "+1 555 010 0001" "Hello"
      {command} send 15550100001 "Your invoice" --file invoice.pdf
    """
    if not file and (text is None or kind):
        raise click.UsageError("--type needs --file." if kind else "Give TEXT, or --file.")
    if idempotency_key and not (idempotency_key.isascii() and idempotency_key.isprintable()):
        raise click.BadParameter("Use ASCII, on one line.", param_hint="--idempotency-key")
    if wait and send_at:
        raise click.UsageError("--wait cannot wait for --send-at. Leave one of them out.")
    if wait and "messages:read" not in await client.scopes():
        advice = "Nothing was sent: --wait needs the scope messages:read."
        raise ClientError("INSUFFICIENT_SCOPE", advice, status=HTTPStatus.FORBIDDEN)
    account_id = await choose_account(client, account)
    fields: Json = {"to": to, "body": _text(text), "reply_to": reply_to}
    fields |= {"send_at": send_at, "typing_seconds": typing_seconds, "promotional": promotional}
    route = path("accounts", account_id, "messages")
    headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
    if file:
        body = partial(_with_file, fields | {"type": kind or _kind_of(file)}, file)
        answer = await client.request("POST", route, body, headers=headers, seconds=_UPLOAD_SECONDS)
        message = json.loads(answer)
    else:
        message = await client.call("POST", route, fields, headers=headers)
    if wait:
        message = await _wait_until_sent(client, account_id, message["message_id"])
    output.result(message, f"{message['message_id']} to {message['to']}: {message['status']}")


@click.command()
@account_option
@click.option("--chat", metavar="NUMBER", help="Only this chat: a phone number or a chat id.")
@click.option("-s", "--search", metavar="WORDS", help="Only messages with these words.")
@click.option("--status", help="Only messages with this status, such as scheduled or failed.")
@click.option("--direction", type=click.Choice(["incoming", "outgoing"]))
@click.option("--broadcast", metavar="ID", help="Only this broadcast's messages.")
@limit_option
@client_command
async def messages(
    client: Client,
    output: Output,
    account: str | None,
    chat: str | None,
    search: str | None,
    status: str | None,
    direction: str | None,
    broadcast: str | None,
    limit: int,
) -> None:
    """List an account's messages, newest first."""
    route = path("accounts", await choose_account(client, account), "messages")
    found = await client.rows(
        route,
        limit,
        chat_id=chat,
        q=search,
        status=status,
        direction=direction,
        broadcast_id=broadcast,
    )
    rows = [
        {
            "ID": message["message_id"],
            "TIME": to_the_second(
                message["sent_at"] or message.get("send_at") or message["created_at"]
            ),
            "CHAT": message["chat_id"].removesuffix("@s.whatsapp.net"),
            "STATUS": "received" if message["direction"] == "incoming" else message["status"],
            "TEXT": message_summary(message),
        }
        for message in found
    ]
    output.table(found, rows, "No messages.")


@click.group()
def sandbox() -> None:
    """Simulate a contact of a sandbox account."""


@sandbox.command()
@click.argument("text")
@account_option
@click.option("--from", "sender", default="15550100001", show_default=True, metavar="NUMBER")
@click.option("--name", help="The sender's name.")
@client_command
async def write(
    client: Client, output: Output, text: str, account: str | None, sender: str, name: str | None
) -> None:
    """Simulate an incoming message, which causes a `message.received` event.

    A TEXT of `-` is read from stdin.
    """
    account_id = await choose_account(client, account, "sandbox")
    fields = {"from": sender, "from_name": name, "body": _text(text)}
    message = await client.post(path("accounts", account_id, "sandbox", "messages"), **fields)
    output.result(message, f"{message['message_id']} from {message['from_id']}: received")


def _text(typed: str | None) -> str | None:
    if typed != "-":
        return typed
    try:
        return sys.stdin.buffer.read().decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise click.UsageError("stdin is not UTF-8 text. Send a file with --file.") from None


async def _with_file(fields: Json, file: Path) -> AsyncIterator[bytes]:
    """The request, a piece at a time. An upload's new id would defeat an Idempotency-Key."""
    name = file.name.encode(errors="replace").decode()
    whole = json.dumps(fields | {"media": {"filename": name, "base64": ""}})
    closing = '"}}'
    yield whole.removesuffix(closing).encode()
    with file.open("rb") as content:
        while piece := content.read(_PIECE_BYTES):
            yield base64.b64encode(piece)
    yield closing.encode()


def _kind_of(file: Path) -> str:
    mime_type = type_by_name(file.name) or ""
    family = mime_type.partition("/")[0]
    return family if family == "audio" or mime_type in _SHOWN_IN_CHAT else "document"


async def _wait_until_sent(client: Client, account_id: str, message_id: str) -> Json:
    async for _ in polling(_SEND_SECONDS):
        message: Json = await client.get(path("accounts", account_id, "messages", message_id))
        if message["status"] in ("failed", "unknown"):
            error = message["error"] or {"title": "WhatsApp did not answer.", "details": None}
            cause = f"{error['title']} {error['details'] or ''}".strip()
            raise ClientError("MESSAGE_NOT_SENT", f"{message_id}: {message['status']}. {cause}")
        if message["status"] != "queued":
            return message
    advice = "It is sent when the account is connected: do not send it again."
    raise ClientError("MESSAGE_STILL_QUEUED", f"{message_id} is still queued. {advice}")
