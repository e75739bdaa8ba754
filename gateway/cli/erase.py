"""`erase`: one contact's data."""

import click

from gateway.cli.local import on_database
from gateway.model.caller import SYSTEM
from gateway.ops.erasure.contacts import Erasure, erase_contact


@click.command()
@click.argument("contact")
@click.option("--account", "account_id", metavar="ID", help="Only in this account.")
@click.confirmation_option(prompt="Erase their chat, group messages, files and events permanently?")
def erase(contact: str, account_id: str | None) -> None:
    """Erase all data about CONTACT.

    That is a phone number, or a from_id.
    """
    asked = Erasure(contact=contact, account_id=account_id)
    erased = on_database(lambda db: erase_contact(db, SYSTEM, asked))
    click.echo(
        f"Erased chats: {erased.chats:,}, messages: {erased.messages:,}, events: {erased.events:,}."
    )
