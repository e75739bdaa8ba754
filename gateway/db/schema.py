"""Every table, for migrations and for copying a database."""

from importlib import import_module

from sqlalchemy import MetaData

from gateway.db.columns import metadata

_SUBJECTS = (
    "accounts",
    "ai",
    "alerts",
    "audit",
    "auth",
    "db",
    "events",
    "jobs",
    "media",
    "messages",
    "stats",
    "webhooks",
)


def whole_schema() -> MetaData:
    for subject in _SUBJECTS:
        import_module(f"gateway.{subject}.tables")
    return metadata
