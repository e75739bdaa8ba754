from typing import Literal

from msgspec import Struct


class Finding(Struct):
    # `warning`: it works, but deserves a look. `problem`: something does not work.
    level: Literal["ok", "warning", "problem"]
    topic: str
    # Unless all is well, it ends with the fix.
    message: str


def ok(topic: str, message: str) -> Finding:
    return Finding("ok", topic, message)


def warning(topic: str, message: str) -> Finding:
    return Finding("warning", topic, message)


def problem(topic: str, message: str) -> Finding:
    return Finding("problem", topic, message)
