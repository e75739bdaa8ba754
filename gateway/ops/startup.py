"""What `serve` and `worker` both do first."""

import os
import resource
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

import structlog
import uvloop

from gateway.base.compose import changed_settings
from gateway.base.errors import StartupError
from gateway.base.logs import configure_logs
from gateway.base.settings import Settings, load_settings
from gateway.ops.installation import prepare_data_dir

log = structlog.get_logger()

_OPEN_FILES = 65_536


def run_process(main: Callable[[Settings], Coroutine[Any, Any, None]]) -> None:
    try:
        settings = load_settings()
        configure_logs(settings)
        for warning in changed_settings(settings.compose_env_file, os.environ):
            log.warning(warning)
        prepare_data_dir(settings)
        _allow_many_sockets()
        uvloop.run(main(settings))
    except StartupError as error:
        sys.exit(f"Cannot start. {error}")


def _allow_many_sockets() -> None:
    """Fifty hanging receivers alone would pass the usual limit of 1024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
