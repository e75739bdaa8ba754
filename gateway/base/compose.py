"""Notices the settings that Docker Compose changed on their way from `.env` to the process."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from gateway.base.errors import StartupError
from gateway.base.settings import read_env_file, setting_names

# `${NAME}` is written on purpose; these two also turn up in a generated secret.
_REPLACED = re.compile(r"\$[A-Za-z_$]")


def changed_settings(env_file: Path | None, given: Mapping[str, str]) -> Iterator[str]:
    """A warning for each, without its value. Nothing is corrected: the value may be in use."""
    if env_file is None:
        return
    try:
        written = read_env_file(env_file) if env_file.is_file() else {}
    except (OSError, StartupError):
        return  # The file may be readable only by its owner.
    for name in sorted(setting_names() & written.keys() & given.keys()):
        if given[name] == written[name] or not _REPLACED.search(written[name]):
            continue
        fix = "Put the value in single quotes."
        if name == "GATEWAY_SECRET_KEY":
            fix = (
                "Your data and backups need the changed key, not the written one. Show it with "
                f"`docker compose exec gateway printenv {name}`, and write that in single quotes."
            )
        elif name == "GATEWAY_ADMIN_PASSWORD":
            fix += " If the first admin exists already, reset the password with `wa-gateway admin`."
        yield f"{name} is not what .env says, because Compose replaces $word. {fix}"
