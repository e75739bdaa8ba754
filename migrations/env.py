"""Run by `gateway.db.migrate`, on its connection and inside its transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
context.run_migrations()
