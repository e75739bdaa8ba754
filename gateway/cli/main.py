"""The `wa-gateway` command."""

from importlib import import_module

import click

from gateway import __version__

# Each command's module in this package. Only the one that runs is imported.
_COMMANDS = {
    "serve": "serve",
    "worker": "serve",
    "token": "local",
    "admin": "local",
    "move-database": "move",
    "accounts": "accounts",
    "send": "messages",
    "messages": "messages",
    "sandbox": "messages",
    "webhooks": "webhooks",
    "tokens": "tokens",
    "listen": "listen",
    "mcp": "mcp",
    "backup": "backup",
    "restore": "backup",
    "erase": "erase",
    "doctor": "doctor",
    "neonize": "neonize",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"gateway.cli.{_COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command


@click.group("wa-gateway", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="wa-gateway", message="%(prog)s %(version)s")
def main() -> None:
    """A self-hosted WhatsApp gateway. Start it with `wa-gateway serve`."""
