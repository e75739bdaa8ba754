"""`broadcasts`."""

import asyncio
import json
import secrets
import sys
from pathlib import Path
from typing import IO, Any

import click
import msgspec

from gateway.base.errors import Invalid
from gateway.base.program import COMMAND
from gateway.base.words import plural, time_span
from gateway.cli.client.api import Client, ClientError, Json, path
from gateway.cli.client.lookup import choose_account
from gateway.cli.output import Output, note, plain, shorten, to_the_second
from gateway.cli.remote import (
    account_option,
    client_command,
    limit_option,
    pairs,
    send_at_option,
    yes_option,
)

_SKIPPED_SHOWN = 10
_LOOK_SECONDS = 0.5
_id_argument = click.argument("broadcast_id", metavar="ID")


@click.group()
def broadcasts() -> None:
    """Send one message to a list of customers who expect to hear from you."""


@broadcasts.command()
@click.argument("file", type=click.File("rb"))
@account_option
@click.option("--body", metavar="TEXT", help="The text. {{name}} stands for the column `name`.")
@click.option("--template", metavar="NAME", help="An approved template, in place of a text.")
@click.option("--language", metavar="CODE", help="The template's, if it has several.")
@click.option(
    "--param",
    "params",
    multiple=True,
    metavar="KEY=TEXT",
    help="A template's variable, such as '1={{name}}'. By default, the column of its name.",
)
@click.option("--name", help="For the list of broadcasts. By default, the file's name.")
@click.option("--column", metavar="NAME", help="The header or letter of the phone numbers.")
@click.option("--encoding", metavar="NAME", help="The file's, if it is not recognised.")
@send_at_option
@click.option("--include-strangers", is_flag=True, help="Also people who never wrote to you.")
@click.option("--dry-run", is_flag=True, help="Show the preview, and send nothing.")
@click.option("--no-wait", is_flag=True, help="Do not follow the progress.")
@yes_option
@client_command
async def new(client: Client, output: Output, file: IO[bytes], **given: Any) -> None:
    """Send a message to each row of a CSV file, after a preview.

    \b
      {command} broadcasts new customers.csv --body "Hi {{name}}, we open at 9."
    """
    if not (given["body"] or given["template"]):
        raise click.UsageError("Give --body or --template.")
    if not (given["yes"] or given["dry_run"] or sys.stdin.isatty()):
        raise click.UsageError("Nothing was sent: there is no terminal to ask. Add --yes.")
    account_id = await choose_account(client, given["account"])
    try:
        message = await _message(client, account_id, given)
        recipients = _recipients(file.read(), message, given)
    except Invalid as error:
        field, advice = error.details[0].field, error.details[0].message
        option = " Name it with --column." if field == "column" else ""
        raise ClientError(error.code, advice + option) from None
    name = given["name"] or Path(getattr(file, "name", "List")).stem
    fields = {"name": name.encode(errors="replace").decode()[:120], "message": message}
    fields |= {"recipients": recipients, "send_at": given["send_at"]}
    fields["include_strangers"] = given["include_strangers"]
    route = path("accounts", account_id, "broadcasts")

    async def post(*, dry_run: bool) -> Json:
        body = msgspec.json.encode(fields | {"dry_run": dry_run})
        key = {"Idempotency-Key": secrets.token_hex(16)}
        answer: Json = json.loads(await client.request("POST", route, lambda: body, headers=key))
        return answer

    preview = await post(dry_run=True)
    if given["dry_run"]:
        output.result(preview, *_preview_lines(preview))
        return
    for line in _preview_lines(preview):
        note(line)
    if not preview["total"]:
        raise ClientError("VALIDATION_ERROR", "Nothing was sent, because every row is skipped.")
    if not given["yes"]:
        click.confirm(f"Send {plural(preview['total'], 'message')}?", abort=True, err=True)
    made = await post(dry_run=False)
    if made["status"] == "running" and not given["no_wait"]:
        note(f"{made['id']} has started. It goes on if you press Ctrl-C.")
        made |= await _follow(client, f"{route}/{made['id']}")
    _finish(output, made)


@broadcasts.command("list")
@account_option
@limit_option
@client_command
async def list_broadcasts(client: Client, output: Output, account: str | None, limit: int) -> None:
    """List an account's broadcasts, newest first."""
    route = path("accounts", await choose_account(client, account), "broadcasts")
    found = await client.rows(route, limit)
    rows = [
        {
            "ID": each["id"],
            "NAME": each["name"],
            "STATUS": each["status"],
            "DONE": f"{_done(each)}/{each['total']}",
            "FAILED": each["counts"]["failed"],
            "START": to_the_second(each["send_at"] or each["created_at"]),
        }
        for each in found
    ]
    output.table(found, rows, "No broadcasts.")


@broadcasts.command()
@_id_argument
@account_option
@click.option("--wait", is_flag=True, help="Follow the progress until it ends or stops.")
@client_command
async def show(
    client: Client, output: Output, broadcast_id: str, account: str | None, wait: bool
) -> None:
    """Show a broadcast's progress and its skipped rows."""
    route = await _route(client, account, broadcast_id)
    if wait:
        await _follow(client, route)
    found = await client.get(route)
    output.result(found, *_status_lines(found), *_skipped_lines(found))


@broadcasts.command()
@_id_argument
@account_option
@client_command
async def report(client: Client, output: Output, broadcast_id: str, account: str | None) -> None:
    """Print what became of each row, as CSV."""
    route = await _route(client, account, broadcast_id)
    click.echo(await client.request("GET", f"{route}/report.csv", answer_type="text/csv"), nl=False)


@broadcasts.command()
@_id_argument
@account_option
@client_command
async def cancel(client: Client, output: Output, broadcast_id: str, account: str | None) -> None:
    """End a broadcast for good."""
    _finish(output, await client.post(f"{await _route(client, account, broadcast_id)}/cancel"))


@broadcasts.command()
@_id_argument
@account_option
@client_command
async def resume(client: Client, output: Output, broadcast_id: str, account: str | None) -> None:
    """Go on with a broadcast that has stopped."""
    _finish(output, await client.post(f"{await _route(client, account, broadcast_id)}/resume"))


async def _route(client: Client, account: str | None, broadcast_id: str) -> str:
    return path("accounts", await choose_account(client, account), "broadcasts", broadcast_id)


async def _message(client: Client, account_id: str, given: Json) -> Json:
    """Raises Invalid. These modules load late, so that `--help` is quick."""
    from gateway.connectors.meta.template_form import TemplateForm
    from gateway.connectors.meta.templates import MessageTemplate

    if not (name := given["template"]):
        return {"body": given["body"]}
    params, language = pairs(given["params"], "=", "--param"), given["language"]
    try:
        approved = await client.rows(path("accounts", account_id, "templates"), status="APPROVED")
    except ClientError as error:
        if error.code != "UNSUPPORTED_BY_PROVIDER":
            raise
        # A sandbox takes any template, and other providers refuse this one.
        parts = [{"type": "body", "text": " ".join(f"{{{{{key}}}}}" for key in params) or name}]
        approved = [{"name": name, "language": language or "en_US", "components": parts}]
    found = [t for t in approved if t["name"] == name and language in (None, t["language"])]
    if len(found) != 1:
        known = ", ".join(f"{t['name']} ({t['language']})" for t in (found or approved)[:20])
        advice = "Choose one with --language" if found else "There is no such approved template"
        raise Invalid.field("template", f"{advice}. There are: {known or 'none'}.")
    blank = {"id": "", "category": None, "status": None}
    form = TemplateForm(msgspec.convert(blank | found[0], MessageTemplate))
    if not form.can_be_filled:
        raise Invalid.field("template", "This kind of template can be sent only through the API.")
    values = {}
    for each in form.fields:
        short = each.key if each.part == "body" else each.name
        is_named = each.kind == "text" and not each.key.isdecimal()
        values[each.name] = params.pop(short, f"{{{{{each.key}}}}}" if is_named else "")
        if not values[each.name]:
            advice = f"{each.label} needs a value, such as --param '{short}={{{{name}}}}'."
            raise Invalid.field("template", advice)
    if params:
        raise Invalid.field("template", f"The template has no variable {', '.join(params)}.")
    template, text = form.filled(values)
    return {"type": "template", "template": template, "body": given["body"] or text}


def _recipients(raw: bytes, message: Json, given: Json) -> object:
    from gateway.broadcasts.list_encodings import decode_list
    from gateway.broadcasts.lists import Sheet
    from gateway.broadcasts.patterns import variables_of
    from gateway.model.content import Content

    sheet = Sheet(decode_list(raw, given["encoding"]), given["column"])
    content = Content(type="text", body=message["body"], template=message.get("template"))
    return sheet.recipients(variables_of(content).values())


async def _follow(client: Client, route: str) -> Json:
    """Draws a bar on stderr, if that is a terminal."""
    found: Json = await client.get(route, skipped="false")
    with click.progressbar(length=found["total"], show_pos=True, file=sys.stderr) as bar:
        bar.update(_done(found))
        while found["status"] in ("scheduled", "running"):
            await asyncio.sleep(_LOOK_SECONDS)
            before, found = found, await client.get(route, skipped="false")
            bar.update(_done(found) - _done(before))
    return found


def _finish(output: Output, broadcast: Json) -> None:
    output.result(broadcast, *_status_lines(broadcast))
    if broadcast["status"] == "stopped":
        advice = f"To go on, run `{COMMAND} broadcasts resume {broadcast['id']}`."
        raise ClientError("BROADCAST_STOPPED", f"The broadcast has stopped. {advice}")


def _done(broadcast: Json) -> int:
    waiting = sum(broadcast["counts"][name] for name in ("scheduled", "queued", "cancelled"))
    return int(broadcast["total"] - waiting)


def _status_lines(broadcast: Json) -> list[str]:
    counts = ", ".join(f"{n:,} {name}" for name, n in broadcast["counts"].items() if n)
    when = f" for {to_the_second(broadcast['send_at'])}" * (broadcast["status"] == "scheduled")
    first = f"{broadcast['id']} ({broadcast['name']}): {broadcast['status']}{when}"
    return list(filter(None, (first, counts, broadcast["stop_reason"])))


def _preview_lines(preview: Json) -> list[str]:
    seconds = preview["estimated_seconds"]
    takes = f" It takes about {time_span(seconds)}." if seconds else ""
    return [
        f"{plural(preview['total'], 'message')} to send.{takes}",
        *(
            shorten(plain(f"  To {each['to']}: {each['body'] or ''}"))
            for each in preview["preview"]
        ),
        *_skipped_lines(preview),
        *(f"Warning: {each}" for each in preview["warnings"]),
    ]


def _skipped_lines(broadcast: Json) -> list[str]:
    skipped = broadcast["skipped"]
    lines = [f"Skipped: {plural(len(skipped), 'row')}."] if skipped else []
    for each in skipped[:_SKIPPED_SHOWN]:
        why = each.get("detail", "")
        lines.append(f"  Row {each['row']}, {each['to']}: {each['reason']}. {why}".rstrip())
    if len(skipped) > _SKIPPED_SHOWN:
        lines.append("  --json lists them all.")
    if any(each["reason"] == "stranger" for each in skipped):
        lines.append("  A stranger never wrote to this number. --include-strangers sends to them.")
    return lines
