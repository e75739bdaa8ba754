"""`mcp`."""

import click

from gateway.cli.remote import run


@click.command()
def mcp() -> None:
    """Run the MCP server on stdio, with the permissions of GATEWAY_TOKEN."""
    from gateway.cli.mcp_server.server import serve

    run(serve)
