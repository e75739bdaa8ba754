"""`serve` and `worker`."""

import click

from gateway.serving.lean import hide_unused_libraries


@click.command()
def serve() -> None:
    """Migrate, then run the API, the dashboard, the connections and the workers."""
    hide_unused_libraries()
    from gateway.cli.supervisor import supervise
    from gateway.serving.entry import run_process

    run_process(supervise)


@click.command()
def worker() -> None:
    """Run a worker alone, beside a `serve` with the same settings."""
    hide_unused_libraries()
    from gateway.serving.entry import run_process
    from workers.process import work

    run_process(work)
