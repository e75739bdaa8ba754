"""Keeps `serve` and its workers from loading what only the command line needs."""

import sys
from typing import Any

# Litestar, structlog and redis each load one of these if it is installed: 25 MB for nothing.
_UNUSED = ("pydantic", "rich", "opentelemetry")


def hide_unused_libraries() -> None:
    """Call it before anything heavy is imported."""
    modules: dict[str, Any] = sys.modules
    for name in _UNUSED:
        modules.setdefault(name, None)
