"""Runs `python -m gateway` as a fork of a process that has imported it already.

Imports and migrations are three quarters of a start. A fork runs the same `main` with its own
arguments, settings, folder and files. It differs from a user's start in two ways: a first `serve`
finds an empty database that is migrated already, and passwords get the cheapest hash.
"""

import asyncio
import gc
import json
import os
import runpy
import select
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_COMMAND = [sys.executable, "-m", "gateway"]
# The gateway reads these when it runs. Any other variable may matter while modules load.
_READ_LATE = ("GATEWAY_", "PUBLIC_API_URL", "PYTEST_CURRENT_TEST")
# What the fake WhatsApp adds is for the processes of linked accounts, which are new programs.
_FOR_ACCOUNTS = {"PYTHONPATH", "FAKEWA_ROOT", "SSL_CERT_DIR"}
_PATH_FOR_ACCOUNTS = f"{_ROOT}{os.pathsep}{_ROOT / 'tests/support/fakewa/site'}"


def _read_early(env):
    return {name: value for name, value in env.items() if not name.startswith(_READ_LATE)}


class ForkServers:
    """Starts each when it is first needed. `serve` has its own, since it hides some libraries."""

    def __init__(self, folder):
        self._database, self._servers = Path(folder) / "gateway.db", {}
        self._usual = _read_early(os.environ) | {"PYTHONPATH": str(_ROOT)}

    def can_run(self, command, env):
        changed = {name for name, _ in _read_early(env).items() ^ self._usual.items()}
        if env.get("PYTHONPATH") == _PATH_FOR_ACCOUNTS:
            changed -= _FOR_ACCOUNTS
        return sys.platform == "linux" and command == _COMMAND and not changed

    def run(self, arguments, files, env, cwd):
        """`files` are its input, output and error output."""
        kind = "serve" if arguments[:1] in (("serve",), ("worker",)) else "commands"
        if kind not in self._servers:
            self._servers[kind] = _start_server(kind, self._usual)
        request = json.dumps([arguments, env, str(cwd)], default=str).encode()
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            descriptors = [each.fileno() for each in (theirs, *files)]
            socket.send_fds(self._servers[kind][1], [request], descriptors)
        return Forked(arguments, ours)

    def put_database(self, data_folder):
        if not self._database.exists():
            _migrate(self._database)
        data_folder.mkdir()
        shutil.copy(self._database, data_folder)

    def close(self):
        for process, requests in self._servers.values():
            requests.close()
            process.wait()


class Forked:
    """As much of `subprocess.Popen` as tests use."""

    def __init__(self, arguments, reports):
        self.args, self.returncode, self._reports = arguments, None, reports
        pid = reports.recv(16)
        assert pid, "The fork server has ended. See the error output."
        self.pid = int(pid)

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=None):
        if self.returncode is None:
            waiting = select.poll()
            waiting.register(self._reports, select.POLLIN)
            if not waiting.poll(timeout and timeout * 1000):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._reports:
                self.returncode = int(self._reports.recv(16))
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.wait()


def _start_server(kind, env):
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, kind, str(theirs.fileno())],
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
        )
    return process, ours


def _migrate(path):
    # Not at the top: a fork server must hide libraries before it imports the gateway.
    from gateway.base.keys import Keys
    from gateway.base.settings import parse_settings
    from gateway.db import migrate
    from gateway.ops.installation import connect

    async def upgrade():
        db = connect(parse_settings({"GATEWAY_DATA_DIR": str(path.parent)}), Keys("unused"))
        await db.write(migrate.upgrade)
        await db.aclose()

    with ThreadPoolExecutor(1) as thread:  # This one may have Playwright's event loop.
        thread.submit(asyncio.run, upgrade()).result()


def _preload(kind):
    # Hints name the command that `gateway.base.program` finds here.
    sys.modules["__main__"].__spec__ = find_spec("gateway.__main__")
    modules = ["gateway.cli.main", "gateway.db.sqlite", "sqlalchemy.dialects.sqlite", "aiosqlite"]
    modules += ["gateway.ops.subscribers"]
    if kind == "serve":
        import_module("gateway.base.lean").start_lean()
        modules += ["gateway.cli.serve", "gateway.cli.supervisor", "gateway.ops.startup"]
        modules += ["gateway.api.server", "gateway.app", "gateway.core.lifecycle.connections"]
    else:
        modules += [f"gateway.cli.{name}" for name in ("local", "backup", "doctor", "erase")]
    for name in modules:
        import_module(name)
    passwords = import_module("gateway.core.access.passwords")
    passwords._hasher = type(passwords._hasher)(time_cost=1, memory_cost=8, parallelism=1)
    gc.freeze()


def _fork_for_each(requests):
    """Returns only in a fork, which is then set up as the request asks."""
    while True:
        request, descriptors, *_ = socket.recv_fds(requests, 1 << 20, 4)
        if not request:
            os._exit(0)
        if os.fork() == 0:
            break
        for each in descriptors:
            os.close(each)
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass

    requests.close()
    reports, *files = descriptors
    if pid := os.fork():  # Only a parent can learn the exit code.
        with suppress(OSError):
            os.write(reports, b"%d" % pid)
            os.write(reports, b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)
    for number, each in enumerate(files):
        os.dup2(each, number)
    for each in descriptors:
        os.close(each)
    sys.argv[1:], env, cwd = json.loads(request)
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)


if __name__ == "__main__":
    _preload(sys.argv[1])
    _fork_for_each(socket.socket(fileno=int(sys.argv[2])))
    runpy.run_module("gateway", run_name="__main__", alter_sys=True)
