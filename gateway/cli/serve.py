"""`serve` and `worker`."""

import click

from gateway.base.lean import start_lean


@click.command()
def serve() -> None:
    """Run the gateway.

    It migrates, then runs the API, the dashboard, the connections and the workers.
    """
    start_lean()
    from gateway.cli.supervisor import supervise
    from gateway.ops.startup import run_process

    run_process(supervise)


@click.command()
def worker() -> None:
    """Run one more worker.

    It needs a `serve` with the same settings.
    """
    start_lean()
    from gateway.ops.startup import run_process
    from workers.process import work

    run_process(work)
