"""`mcp`."""

import click

from gateway.cli.remote import run


@click.command()
def mcp() -> None:
    """Serve MCP on stdio, with the rights of GATEWAY_TOKEN."""
    from gateway.cli.mcp_server.server import serve

    run(serve)
