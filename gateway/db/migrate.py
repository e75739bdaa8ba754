"""Brings a database to this release's schema."""

from pathlib import Path

from sqlalchemy import inspect, text

import migrations
from gateway.base.errors import StartupError
from gateway.db import postgres_rights
from gateway.db.transaction import Transaction

_FOLDER = Path(migrations.__file__).parent


def known_revisions() -> list[str]:
    """Oldest first. From the files' names, so that an ordinary start need not load Alembic."""
    return sorted(path.name[:4] for path in _FOLDER.glob("versions/[0-9]*.py"))


def stored_revision(tx: Transaction) -> str | None:
    """None for an empty database. Raises StartupError for one from a later release."""
    if not inspect(tx.connection).has_table("alembic_version"):
        if tx.dialect.name == "postgresql":
            postgres_rights.require_schema(tx)
        return None
    revision: str | None = tx.scalar(text("SELECT version_num FROM alembic_version"))
    if revision and revision not in known_revisions():
        raise StartupError(
            f"The database (schema {revision}) is newer than this program (schema "
            f"{known_revisions()[-1]}). Upgrade the gateway, or restore an earlier backup."
        )
    return revision


def is_current(tx: Transaction) -> bool:
    return stored_revision(tx) == known_revisions()[-1]


def upgrade(tx: Transaction) -> None:
    """All migrations run in the one transaction, so a failure leaves the database as it was."""
    if not is_current(tx):
        _run_migrations(tx)
    if tx.dialect.name == "postgresql":
        postgres_rights.make_private(tx)


def _run_migrations(tx: Transaction) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": tx.connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    command.upgrade(config, "head")
