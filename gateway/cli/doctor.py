"""`doctor`."""

import asyncio
import logging
import sys

import click
import msgspec
import structlog

from gateway.cli.local import on_database
from gateway.cli.output import plain, print_json
from gateway.core.jobs import failed_items
from gateway.model.caller import SYSTEM
from gateway.ops.doctor.checks import examine
from gateway.ops.doctor.findings import Finding

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@click.command()
@click.option("--email", metavar="ADDRESS", help="Also send a test email there.")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@click.option("--dismiss", is_flag=True, help="First clear the list of items that were set aside.")
def doctor(email: str | None, as_json: bool, dismiss: bool) -> None:
    """Check this installation, and show how to fix each problem.

    Exits with 1 if there is a problem.
    """
    # What the parts would log on the way is said in the findings.
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
    if dismiss:
        on_database(lambda db: db.write(failed_items.dismiss_all, SYSTEM))
    findings = asyncio.run(_collect(email, show=not as_json))
    is_well = all(finding.level != "problem" for finding in findings)
    if as_json:
        print_json({"ok": is_well, "findings": msgspec.to_builtins(findings)})
    sys.exit(not is_well)


async def _collect(email: str | None, *, show: bool) -> list[Finding]:
    findings = []
    async for finding in examine(email):
        findings.append(finding)
        if show:
            level = click.style(f"{finding.level:<8}", fg=_COLOURS[finding.level])
            click.echo(f"{level} {finding.topic:<16} {plain(finding.message)}")
    return findings
