"""The command that started this program, so that hints name one that the user really has."""

import os
import shlex
import shutil
import sys
from pathlib import Path

_INSTALLED_NAME = "wa-gateway"
# Set by `./run`, and by a gateway for its child processes.
_VARIABLE = "WA_GATEWAY_PROGRAM"


def _typed() -> list[str]:
    if given := os.environ.get(_VARIABLE):
        return given.split("\n")
    main = getattr(sys.modules["__main__"], "__spec__", None)
    if main and main.name == "gateway.__main__":
        return [_shortest(sys.orig_argv[0]), "-m", "gateway"]
    if Path(sys.argv[0]).name == _INSTALLED_NAME:
        return [_shortest(sys.argv[0])]
    return [_INSTALLED_NAME]


def _shortest(path: str) -> str:
    """Only the name, if `PATH` leads to the same file."""
    name = Path(path).name
    found = shutil.which(name)
    return name if found and Path(found).absolute() == Path(path).absolute() else path


def _without_folder(path: str) -> str:
    name = Path(path).name
    return "./run" if name == "run" else name


_WORDS = _typed()
COMMAND = shlex.join(_WORDS)
# For text that people without a login can read: a path can reveal a user's name.
PUBLIC_COMMAND = shlex.join([_without_folder(_WORDS[0]), *_WORDS[1:]])


def pass_to_children() -> None:
    os.environ[_VARIABLE] = "\n".join(_WORDS)
