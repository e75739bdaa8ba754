"""The `wa-gateway` command."""

from difflib import get_close_matches
from importlib import import_module
from typing import Any

import click

from gateway import __version__
from gateway.base.program import COMMAND

# Each command's module in this package, and its line in `--help`. Only the module of the command
# that runs is imported, and `--help` imports none.
_SECTIONS = {
    "Run the gateway": {
        "serve": ("serve", "Start the API, the dashboard and the workers."),
        "worker": ("serve", "Start an extra worker."),
    },
    "Use the gateway": {
        "accounts": ("accounts", "Create, pair and manage WhatsApp accounts."),
        "send": ("messages", "Send a text or a file."),
        "messages": ("messages", "List or search an account's messages."),
        "broadcasts": ("broadcasts", "Send one message to a list of customers."),
        "sandbox": ("messages", "Simulate an incoming message."),
        "webhooks": ("webhooks", "Manage webhooks, and retry or resend deliveries."),
        "listen": ("listen", "Print events live, or forward them to a local bot."),
        "mcp": ("mcp", "Run the MCP server for AI assistants."),
    },
    "Authentication": {
        "token": ("local", "Print an admin token that is valid for a day."),
        "tokens": ("tokens", "Create, list and revoke API tokens."),
        "admin": ("local", "Manage admins and agents, and reset passwords."),
    },
    "Maintenance": {
        "doctor": ("doctor", "Check the installation, and show how to fix problems."),
        "backup": ("backup", "Back up all data to a file."),
        "restore": ("backup", "Restore a backup into an empty data folder."),
        "erase": ("erase", "Erase all data about a contact."),
        "move-database": ("move", "Migrate from SQLite to PostgreSQL."),
        "neonize": ("neonize", "Upgrade the WhatsApp client of linked accounts."),
    },
}
_COMMANDS = {name: entry for section in _SECTIONS.values() for name, entry in section.items()}


class _LazyGroup(click.Group):
    def make_context(self, info_name: str | None, *args: Any, **extra: Any) -> click.Context:
        return super().make_context(COMMAND, *args, **extra)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = import_module(f"gateway.cli.{_COMMANDS[cmd_name][0]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        for each in (command, *getattr(command, "commands", {}).values()):
            each.help = each.help and each.help.replace("{command}", COMMAND)
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in _COMMANDS and (close := get_close_matches(args[0], _COMMANDS, n=1)):
            ctx.fail(f"No such command {args[0]!r}. Did you mean {close[0]!r}?")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _COMMANDS))
        for title, section in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), section[name][1]) for name in section])


@click.group(
    "wa-gateway",
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"]},
    help=f"A self-hosted WhatsApp gateway. Start it with:\n\n\b\n  {COMMAND} serve",
)
@click.version_option(__version__, prog_name="wa-gateway", message="%(prog)s %(version)s")
def main() -> None:
    pass
