"""Keeps `serve` and its workers from loading what they never use."""

import gc
import sys
from types import ModuleType
from typing import Any

# Litestar, structlog and redis each load one of these if it is installed: 25 MB for nothing.
_ABSENT = ("pydantic", "rich", "opentelemetry")
# SQLAlchemy's async engine comes in a package with its sessions, which bring the whole ORM.
_STUBS = ("sqlalchemy.ext.asyncio.session", "sqlalchemy.ext.asyncio.scoping")


class _Stub(ModuleType):
    def __getattr__(self, name: str) -> None:
        if name.startswith("__"):
            raise AttributeError(name)


def start_lean() -> None:
    """Call it before anything heavy is imported."""
    modules: dict[str, Any] = sys.modules
    for name in _ABSENT:
        modules.setdefault(name, None)
    for name in _STUBS:
        modules.setdefault(name, _Stub(name))
    # Imports and batches make many objects and few cycles; looking for them often is wasted time.
    gc.set_threshold(20_000, 20, 20)
