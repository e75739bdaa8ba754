"""Every table, for migrations and for copying a database."""

from importlib import import_module
from pkgutil import iter_modules

from sqlalchemy import MetaData

from gateway.db import tables
from gateway.db.tables.columns import metadata


def whole_schema() -> MetaData:
    for module in iter_modules(tables.__path__):
        import_module(f"{tables.__name__}.{module.name}")
    return metadata
