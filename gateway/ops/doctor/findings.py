from functools import partial
from typing import Literal

from msgspec import Struct


class Finding(Struct):
    # `warning`: it works, but deserves a look. `problem`: something does not work.
    level: Literal["ok", "warning", "problem"]
    topic: str
    # Unless all is well, it ends with the fix.
    message: str


ok, warning, problem = (partial(Finding, level) for level in ("ok", "warning", "problem"))
