"""Moves to another neonize, and back. Nothing changes unless the check passes."""

import re
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.metadata import distributions
from pathlib import Path

from gateway.base.errors import StartupError
from gateway.base.settings import Settings
from gateway.connectors.linked import installs
from gateway.connectors.linked.installs import Install
from gateway.connectors.linked.library_check import CheckFailed, Report, check
from gateway.connectors.linked.store import STORE, is_paired

_VERSION = re.compile(r"(?:neonize==|v)?(\d[\w.+]*)")
_UNCHANGED = "Nothing was changed."


def update(settings: Settings, wanted: str | None) -> tuple[Install, Report] | None:
    """`wanted` is a version or a wheel's path; None means the newest. None if that is in use."""
    requirement, before = _requirement(wanted), installs.in_use(settings.data_dir)
    home = installs.updates_folder(settings.data_dir)
    settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    home.mkdir(mode=0o700, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home, prefix="partial-") as scratch:
        folder = Path(scratch, "packages")
        _pip_install(requirement, folder)
        new = installs.install_at(folder, True)
        if (new.version, new.built_at) == (before.version, before.built_at):
            return None
        if new.is_older_than(before):
            raise StartupError(f"That is {new}, which is older than {before}. {_UNCHANGED}")
        report = _checked(settings, new, before)
        number = max((int(each.name) for each in installs.updates(settings.data_dir)), default=0)
        folder.rename(home / str(number + 1))
    return installs.in_use(settings.data_dir), report


def undo(settings: Settings) -> Install:
    if not (folders := installs.updates(settings.data_dir)):
        raise StartupError("There is no update to undo: accounts run on the gateway's own neonize.")
    earlier = installs.chosen_from(folders[:-1])
    try:
        check(earlier, _stores(settings))
    except CheckFailed as error:
        raise StartupError(
            f"Accounts cannot go back to {earlier} ({error}). {_UNCHANGED} If the update has "
            "converted an account's credentials, log that account out first, and pair it again."
        ) from None
    with tempfile.TemporaryDirectory(dir=folders[-1].parent, prefix="partial-") as scratch:
        shutil.move(folders[-1], scratch)
    return earlier


def _requirement(wanted: str | None) -> str:
    if wanted is None:
        return "neonize"
    if not wanted.endswith(".whl") and (version := _VERSION.fullmatch(wanted.strip())):
        return f"neonize=={version[1]}"
    wheel = Path(wanted).expanduser()
    if wheel.match("neonize-*.whl") and wheel.is_file():
        return str(wheel.resolve())
    raise StartupError(f"{wanted} is neither a version, such as 0.5.3, nor a wheel of neonize.")


def _pip_install(requirement: str, folder: Path) -> None:
    options = ["--quiet", "--disable-pip-version-check", "--no-deps", "--only-binary", ":all:"]
    # In Docker and under systemd, the home folder that pip would cache in is the data folder.
    # A pip.conf that says `user = true` would clash with the target.
    options += ["--no-cache-dir", "--no-user"]
    command = [sys.executable, "-P", "-m", "pip", "install", *options, "--target", str(folder)]
    done = subprocess.run([*command, requirement], capture_output=True, text=True, check=False)
    if done.returncode:
        said = done.stderr.strip().rpartition("\n")[2]
        raise StartupError(
            f"pip could not install {requirement} ({said}). {_UNCHANGED} Without a network, "
            "give the path of a wheel."
        )


def _checked(settings: Settings, new: Install, before: Install) -> Report:
    try:
        try:
            report = check(new, _stores(settings))
        except CheckFailed as error:
            # Its messages were generated for a later protobuf than the gateway's.
            if "VersionError" not in str(error):
                raise
            _pip_install(_protobuf_for(new), new.folder)
            report = check(new, _stores(settings))
    except CheckFailed as error:
        raise StartupError(f"{new}, fails the check ({error}). {_UNCHANGED}") from None
    # The one in use may be broken, and be the reason for the update.
    with suppress(CheckFailed):
        if gone := sorted(set(check(before).calls) - set(report.calls)):
            raise StartupError(f"{new}, lacks {', '.join(gone)}. {_UNCHANGED}")
    return report


def _protobuf_for(install: Install) -> str:
    needs = (
        need for each in distributions(path=[str(install.folder)]) for need in each.requires or []
    )
    return next((need for need in needs if need.startswith("protobuf")), "protobuf")


def _stores(settings: Settings) -> list[Path]:
    found = []
    for folder in sorted(settings.accounts_dir.glob("acc_*")):
        # A damaged one opens with no neonize, and must not keep the other accounts from an update.
        with suppress(sqlite3.DatabaseError):
            if is_paired(folder):
                found.append(folder / STORE)
    return found
