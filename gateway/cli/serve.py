"""`serve` and `worker`."""

import os

import click

from gateway.base.lean import start_lean
from gateway.base.program import pass_to_children


def _host(text: str) -> str:
    """An option's `type`. An IPv6 address may have the brackets that it has in a URL."""
    host = text.strip().removeprefix("[").removesuffix("]")
    if not host or "/" in host or host.count(":") == 1:
        raise ValueError("Give only an address, such as 0.0.0.0. The port goes in --port.")
    return host


@click.command()
@click.option(
    "--host",
    type=_host,
    metavar="ADDRESS",
    help="The address to listen on; 0.0.0.0 means all. Default: GATEWAY_HOST, or 127.0.0.1.",
)
@click.option(
    "--port",
    type=click.IntRange(1, 65_535),
    metavar="PORT",
    help="The port to listen on. Default: GATEWAY_PORT, or 8000.",
)
def serve(host: str | None, port: int | None) -> None:
    """Start the gateway.

    It migrates the database, then runs the API, the dashboard, the WhatsApp connections and the
    workers.
    """
    # Child processes read their settings from the environment too.
    if host:
        os.environ["GATEWAY_HOST"] = host
    if port:
        os.environ["GATEWAY_PORT"] = str(port)
    pass_to_children()
    start_lean()
    from gateway.cli.supervisor import supervise
    from gateway.ops.startup import run_process

    run_process(supervise)


@click.command()
def worker() -> None:
    """Start an extra worker.

    It needs a running `serve` with the same settings.
    """
    start_lean()
    from gateway.ops.startup import run_process
    from workers.process import work

    run_process(work)
