"""Tries an install of neonize in a process of its own, as when an account runs."""

import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

import msgspec

from gateway.connectors.linked.installs import Install

_SECONDS = 120


class Report(msgspec.Struct):
    loaded_from: str
    # What the gate relies on and is not there. Accounts then run without the gate.
    missing_for_gate: str | None
    # How its handling of stanzas differs from what the gate was tested on. The gate still runs.
    new_to_gate: list[str]
    # The methods of neonize's client that it has, among those that the gateway calls.
    calls: list[str]


def unfamiliar(differences: list[str]) -> str:
    """The warning for a report's `new_to_gate`."""
    return (
        "This neonize handles stanzas in a way that the gateway was not tested with "
        f"({'; '.join(differences)}). Crash protection stays on, and the log warns if it falls "
        "out of step. Upgrade the gateway when you can."
    )


class CheckFailed(Exception):
    pass


def check(install: Install, stores: Iterable[Path] = ()) -> Report:
    """Connects to nothing, and changes no store."""
    module = "gateway.connectors.linked.device.check"
    command = [sys.executable, "-P", "-m", module, *(str(path.resolve()) for path in stores)]
    try:
        done = subprocess.run(
            command,
            env=os.environ | install.environment(),
            check=True,
            capture_output=True,
            text=True,
            timeout=_SECONDS,
        )
    except (OSError, subprocess.SubprocessError) as error:
        said = str(getattr(error, "stderr", None) or error)
        raise CheckFailed(said.strip().rpartition("\n")[2]) from None
    report = msgspec.json.decode(done.stdout.splitlines()[-1], type=Report)
    if Path(report.loaded_from).resolve() != install.folder.resolve():
        raise CheckFailed(f"Python does not find neonize in {install.folder}")
    return report
