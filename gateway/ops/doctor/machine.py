"""Checks of the settings, the files and the libraries. They need nothing to be running."""

import difflib
import os
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from pathlib import Path

from gateway.base import valkey
from gateway.base.errors import StartupError
from gateway.base.files import Unwritable, require_writable
from gateway.base.program import COMMAND
from gateway.base.settings import Settings, setting_names
from gateway.connectors.linked.installs import Install, in_use
from gateway.connectors.linked.library_check import CheckFailed, check, unfamiliar
from gateway.ops.binding import KEY_FILE
from gateway.ops.doctor.client_version import announced_version
from gateway.ops.doctor.findings import Finding, ok, problem, warning

_NEARLY_FULL, _LOW = 100 << 20, 1 << 30
_MODE_BITS = {"go": 0o077, "o": 0o007}


def unknown_settings(given: Iterable[str]) -> Iterator[Finding]:
    known = setting_names()
    for name in sorted(set(given) - known):
        if name.startswith(("GATEWAY_", "PUBLIC_API")):
            close = difflib.get_close_matches(name, known, 1, 0.8)
            fix = f"Did you mean {close[0]}?" if close else "Remove it."
            yield warning("Settings", f"{name} is not a setting, and has no effect. {fix}")


def files(settings: Settings) -> Iterator[Finding]:
    folder = settings.data_dir
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.R_OK | os.W_OK | os.X_OK)):
        yield problem(
            "Data folder",
            f"{nearest} is not a folder that this user can write to. Run as the user who owns it, "
            "or change GATEWAY_DATA_DIR.",
        )
        return
    yield ok("Data folder", str(folder))
    for name, root in (("media", settings.media_dir), ("accounts", settings.accounts_dir)):
        try:
            for path in (root, *sorted(root.glob("acc_*"))):
                require_writable(name, path)
        except Unwritable as error:
            yield problem(f"{name.title()} folder", error.message)
    env_file = Path(os.environ.get("GATEWAY_ENV_FILE") or ".env").expanduser()
    # An env file may be root's, and shared with the service's group.
    for path, who in ((folder, "go"), (folder / KEY_FILE, "go"), (env_file, "o")):
        if path.exists() and path.stat().st_mode & _MODE_BITS[who]:
            fix = f"Run: chmod {who}= {shlex.quote(str(path))}"
            yield warning("Permissions", f"Other users can access {path}. {fix}")
    free = shutil.disk_usage(nearest).free
    room = f"{free / 2**30:,.1f} GB is free"
    fix = "Free some space, or lower GATEWAY_MEDIA_QUOTA or GATEWAY_RETENTION_DAYS."
    if free < _LOW:
        yield (problem if free < _NEARLY_FULL else warning)("Disk", f"Only {room}. {fix}")
    else:
        yield ok("Disk", f"{room}.")


def libraries(settings: Settings) -> Iterator[Finding]:
    if settings.redis_url is None:
        try:
            yield _runs("Embedded Valkey", "Set GATEWAY_REDIS_URL.", valkey.find_binary(), "-v")
        except StartupError as error:
            yield problem("Embedded Valkey", str(error))
    yield _linked_devices(in_use(settings.data_dir))
    yield from announced_version(settings)


def without_gate(missing: str) -> str:
    return (
        f"This neonize lacks {missing}, so a crash can lose the messages that are being read, and "
        "a send that coincides with an arrival may be unreadable. Use the neonize that came with "
        "the gateway, on Linux x86-64, or upgrade the gateway."
    )


def _linked_devices(neonize: Install) -> Finding:
    topic = "Linked devices"
    try:
        report = check(neonize)
    except CheckFailed as error:
        fix = "Install the gateway again, on Linux with glibc or macOS."
        if neonize.is_update:
            fix = f"Run `{COMMAND} neonize undo`."
        return problem(topic, f"It does not run here ({error}). {fix}")
    if report.missing_for_gate:
        return warning(topic, without_gate(report.missing_for_gate))
    if report.new_to_gate:
        return warning(topic, unfamiliar(report.new_to_gate))
    return ok(topic, f"It runs here: {neonize}. A crash loses no message.")


def _runs(topic: str, fix: str, *command: str | Path) -> Finding:
    try:
        subprocess.run(command, check=True, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.SubprocessError) as error:
        said = str(getattr(error, "stderr", None) or error).strip().rpartition("\n")[2]
        return problem(topic, f"It does not run here ({said}). {fix}")
    return ok(topic, "It runs here.")
