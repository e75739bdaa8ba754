"""Keeps `serve` and its workers from loading what they never use.

Litestar, structlog and redis load pydantic, rich and OpenTelemetry wherever these are installed,
and have no setting against it. Without this, the gateway takes 9 MB more. It relies on Python's
rule that `None` in `sys.modules` makes an import fail, and on those libraries taking that as "not
installed". So no code that runs in `serve` or a worker can use the three.
"""

import gc
import sys
from typing import Any

_ABSENT = ("pydantic", "rich", "opentelemetry")


def start_lean() -> None:
    """Call it before anything heavy is imported."""
    modules: dict[str, Any] = sys.modules
    for name in _ABSENT:
        modules.setdefault(name, None)
    # Imports and batches make many objects and few cycles; looking for them often is wasted time.
    gc.set_threshold(20_000, 20, 20)
